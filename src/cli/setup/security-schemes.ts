import { parseCredentialSource } from "../../config/auth-schema.ts";
import type { ConfigWarning } from "../../config/warnings.ts";
import type { Document } from "../../openapi/document.ts";
import { asList, asObject, isObject, isString, type JsonObject } from "../../util/json.ts";

export function schemesOf({ root }: Document): JsonObject {
  return asObject(asObject(root.components).securitySchemes);
}

export function sourceOf(scheme: JsonObject | undefined): string | undefined {
  const type = String(scheme?.type).toLowerCase();
  if (type === "oauth2" || type === "openidconnect") return "bearer";
  if (type === "apikey") return `${String(scheme?.in).toLowerCase()}:${scheme?.name}`;
  if (type !== "http" || !isString(scheme?.scheme)) return undefined;
  const known = scheme.scheme.toLowerCase();
  if (known === "bearer" || known === "basic") return known;
  // Their credentials are lists of parameters, with spaces.
  return /^(digest|oauth|hoba|mutual|vapid|aws4.*|signature)$/.test(known)
    ? "header:Authorization"
    : `scheme:${scheme.scheme}`;
}

/** The `from` of a document: the schemes that its requirements name, or else all that it defines. */
export function sourcesIn(document: Document): { from: string[]; warnings: ConfigWarning[] } {
  const schemes = schemesOf(document);
  // As they are written, and not by method, so that `from` keeps the document's order.
  const members = document.pathItems().flatMap(({ target = {} }) => Object.values(target));
  const requirements = [document.root, ...members].flatMap((member) => asList(asObject(member).security));
  const names = requirements.filter(isObject).flatMap(Object.keys);
  const used = [...new Set(names)].filter((name) => Object.hasOwn(schemes, name));
  const from = new Set<string>();
  const warnings: ConfigWarning[] = [];
  for (const name of used.length > 0 ? used : Object.keys(schemes)) {
    const source = sourceOf(document.resolve(schemes[name]));
    if (source !== undefined && parseCredentialSource(source)) from.add(source);
    else
      warnings.push({
        place: "auth.from",
        message: `the security scheme ${JSON.stringify(name)} is left out, since it is no apiKey, http or OAuth scheme that says where the credential goes`,
      });
  }
  return { from: [...from], warnings };
}
