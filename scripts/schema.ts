// Prints the route table's JSON Schema. `npm run schema` saves it.
import { jsonSchema } from "../src/config/schema.ts";

process.stdout.write(`${JSON.stringify(jsonSchema, null, 2)}\n`);
