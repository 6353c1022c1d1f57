import type { Contract, OperationTerms } from "../../admin/schemas/contract.ts";
import type { AdminClient } from "../../admin-client/client.ts";
import type { Document } from "../../openapi/document.ts";
import { basePaths } from "../../openapi/servers.ts";
import { isObject, type JsonObject } from "../../util/json.ts";
import { describeIdempotency } from "./headers.ts";
import { describeResponses } from "./responses.ts";
import { describeSecurity } from "./security.ts";

/** Cloudflare takes a URL of up to 16 KB. */
const MAX_QUERY = 8000;

interface Operation {
  method: string;
  path: string;
  item: JsonObject;
  node: JsonObject;
}

function operationsIn(document: Document): Operation[] {
  const items = document.pathItems().filter(({ path }) => path.startsWith("/"));
  return items.flatMap(({ path, item, operations }) =>
    operations.flatMap(({ method, node }) =>
      isObject(node) ? { method: method.toUpperCase(), path, item, node } : [],
    ),
  );
}

/** An operation as requests to it would look: under each of its servers' paths, and then under none. */
function spellingsOf({ method, path, item, node }: Operation, { root }: Document): string[] {
  const bases = new Set([...basePaths(node, item, root), ""]);
  const paths = [...bases].map((base) => `${base}/${path}`.replace(/[?#].*/, "").replace(/\{[^}]*\}/g, "~"));
  return paths.map((spelt) => `${method} ${spelt}`);
}

interface Answers {
  contract: Contract;
  /** By spelling. */
  known: Map<string, OperationTerms | null>;
}

/** Asks about as many spellings at a time as a URL holds. */
async function askFor(admin: AdminClient, spellings: string[]): Promise<Answers> {
  const known: Answers["known"] = new Map();
  const waiting = [...new Set(spellings)];
  while (true) {
    const query = new URLSearchParams();
    while (waiting.length > 0 && String(query).length < MAX_QUERY) query.append("operation", waiting.shift() ?? "");
    const asked = query.getAll("operation");
    const contract = await admin.getContract(asked);
    for (const [index, spelling] of asked.entries()) known.set(spelling, contract.operations[index] ?? null);
    if (waiting.length === 0) return { contract, known };
  }
}

/** Changes a document into what callers meet through the gateway. Returns what to warn of. */
export async function describeThroughGateway(document: Document, admin: AdminClient): Promise<string[]> {
  const operations = operationsIn(document);
  const spellings = operations.flatMap((operation) => spellingsOf(operation, document));
  const { contract, known } = await askFor(admin, spellings);
  const warnings =
    contract.dialect === "custom" ? ["errors.dialect is a function, so the shape of errors is left open"] : [];
  for (const operation of operations) {
    const { method, path, item, node } = operation;
    const [terms] = spellingsOf(operation, document).flatMap((spelling) => known.get(spelling) ?? []);
    if (!terms) {
      warnings.push(`${method} ${path} has no route in the gateway, and is left as it was`);
      continue;
    }
    describeSecurity(document, node, terms);
    describeIdempotency(document, item, node, terms);
    describeResponses({ document, contract, terms, method }, node);
  }
  return warnings;
}
