// Prints, as JSON, what AsyncAPI's own parser makes of a document. Run it where the parser is installed.
const { readFileSync } = require("node:fs");
const { createRequire } = require("node:module");
const { dirname, resolve } = require("node:path");
const installed = createRequire(`${process.cwd()}/`);
const { Parser, fromFile } = installed("@asyncapi/parser");
const avro = installed("@asyncapi/avro-schema-parser").AvroSchemaParser();

const path = process.argv[2];
const read = (file) => JSON.parse(readFileSync(file, "utf8"));

// In a version 3 document the parser converts an Avro payload without validating it, so we ask for that.
async function avroFaults() {
  const files = Object.values(read(path).components.messages).flatMap((m) => m.payload.schema?.$ref ?? []);
  const validated = files.map((file) => avro.validate({ data: read(resolve(dirname(path), file)), path: [] }));
  return (await Promise.all(validated)).flat();
}

async function main() {
  const { document, diagnostics } = await fromFile(new Parser({ schemaParsers: [avro] }), path).parse();
  const faults = [...diagnostics.filter((d) => d.severity <= 1), ...(await avroFaults())]; // warnings too
  const messages = document?.components().messages().all() ?? [];
  const fields = messages.map((message) => [message.id(), Object.keys(message.payload().properties() ?? {})]);
  console.log(JSON.stringify({ faults: faults.map((fault) => fault.message), fields: Object.fromEntries(fields) }));
}

main();
