// `npm run schema`: writes the table's JSON Schema, and the pages of the manual that are made from the code.
import { writeFileSync } from "node:fs";
import { jsonSchema } from "../src/config/keys/table.ts";
import { GENERATED, reference } from "./reference.ts";

writeFileSync("routes.schema.json", `${JSON.stringify(jsonSchema, null, 2)}\n`);
for (const page of Object.keys(GENERATED)) writeFileSync(page, await reference(page));
