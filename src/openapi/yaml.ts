// Its own module, so that the parser is loaded only for a document that needs it.
import { CORE_SCHEMA, load, Type } from "js-yaml";

const MERGE = new Type("tag:yaml.org,2002:merge", { kind: "scalar", resolve: (text) => text === "<<" });
const OLD_BOOLEAN = new Type("!old-boolean", {
  kind: "scalar",
  resolve: (text) => /^(yes|no|on|off)$/i.test(text),
  construct: (text) => /^(yes|on)$/i.test(text),
});
/** A tag that the core schema lacks, such as `!!timestamp` or a tool's own, says nothing that a check needs. */
const ANY_TAG = (["scalar", "sequence", "mapping"] as const).map((kind) => new Type("", { kind, multi: true }));

export function loadYaml(text: string): unknown {
  const isOld = /^%YAML 1\.1/m.test(text);
  const schema = CORE_SCHEMA.extend({ implicit: isOld ? [MERGE, OLD_BOOLEAN] : [MERGE], explicit: ANY_TAG });
  // The parser refuses control characters, which text pasted into a description often has.
  return load(text.replace(/[^\P{Cc}\t\n\x85]/gu, " "), { schema, json: true }) ?? null;
}
