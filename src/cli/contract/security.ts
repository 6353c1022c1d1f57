import type { OperationTerms } from "../../admin/schemas/contract.ts";
import { parseCredentialSource } from "../../config/auth-schema.ts";
import type { Document } from "../../openapi/document.ts";
import { asList, isObject, type JsonObject } from "../../util/json.ts";
import { schemesOf, sourceOf } from "../setup/security-schemes.ts";
import { addComponent } from "./components.ts";

function schemeFor(source: string): { name: string; scheme: JsonObject } | undefined {
  const { kind, name = "", lowerName } = parseCredentialSource(source) ?? {};
  // OpenAPI has no word for a WebSocket's subprotocol.
  if (kind === undefined || kind === "protocol") return undefined;
  const label = name.replace(/[^\w.-]/g, "_");
  if (kind === "scheme" || kind === "basic")
    return { name: `${label}Auth`, scheme: { type: "http", scheme: lowerName } };
  return { name: `${label}-${kind}`, scheme: { type: "apiKey", in: kind, name } };
}

function isSameSource(theirs: string | undefined, ours: string): boolean {
  if (theirs?.toLowerCase() === ours.toLowerCase()) return true;
  return ours.toLowerCase() === "header:authorization" && /^(bearer|basic|scheme:)/i.test(theirs ?? "");
}

/** Keeps the operation's requirements that the gateway lets in, and adds the gateway's own where it is the judge. */
export function describeSecurity(document: Document, operation: JsonObject, terms: OperationTerms): void {
  if (terms.sources.length === 0) return;
  const schemes = schemesOf(document);
  const nameOf = (source: string, names: string[]): string | undefined =>
    names.find((name) => isSameSource(sourceOf(document.resolve(schemes[name])), source));
  const meets = (requirement: JsonObject, source: string): boolean =>
    nameOf(source, Object.keys(requirement)) !== undefined;
  const before = asList(operation.security ?? document.root.security).filter(isObject);
  const kept = before.filter((requirement) =>
    Object.keys(requirement).length === 0
      ? terms.isAnonymous
      : terms.sources.some((source) => meets(requirement, source)),
  );
  // Where the origin judges the credential, a source that its document does not name would get a caller nowhere.
  const isComplete = !terms.isVerified && kept.length > 0;
  const added = terms.sources.flatMap((source): JsonObject[] => {
    const ours = schemeFor(source);
    if (isComplete || !ours || kept.some((requirement) => meets(requirement, source))) return [];
    const plain = Object.keys(schemes).filter((name) => document.resolve(schemes[name])?.type === ours.scheme.type);
    return [{ [nameOf(source, plain) ?? addComponent(document, "securitySchemes", ours.name, ours.scheme)]: [] }];
  });
  if (added.length > 0 || kept.length < before.length) operation.security = [...structuredClone(kept), ...added];
}
