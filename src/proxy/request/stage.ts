import type { Refusal } from "../../http/refusal.ts";
import type { RequestContext } from "./context.ts";

/** A stage refuses the request, answers it through the context, or lets it go on. */
export type Stage = (context: RequestContext) => Refusal | undefined | Promise<Refusal | undefined>;

/** Turns a refusal into an answer, or breaks off one that has begun. */
export type ErrorStage = (context: RequestContext, refusal: Refusal) => void;
