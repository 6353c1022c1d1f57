import { parseCredentialSource } from "../../config/auth-schema.ts";
import type { ConfigWarning } from "../../config/warnings.ts";
import type { Document } from "../../openapi/document.ts";
import type { JsonObject } from "../../util/json.ts";
import { isList, isObject, isString } from "../../util/json.ts";

export function sourceOf(scheme: JsonObject | undefined): string | undefined {
  const [type, name] = [String(scheme?.type).toLowerCase(), String(scheme?.name)];
  if (type === "oauth2" || type === "openidconnect") return "bearer";
  if (type === "apikey") return `${String(scheme?.in).toLowerCase()}:${name}`;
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
  const { components, paths, security } = document.root;
  const schemes = isObject(components) && isObject(components.securitySchemes) ? components.securitySchemes : {};
  const operations = Object.values(isObject(paths) ? paths : {}).flatMap((item) =>
    Object.values(document.resolve(item) ?? {}),
  );
  const requirements = [
    security,
    ...operations.map((operation) => (isObject(operation) ? operation.security : undefined)),
  ];
  const names = requirements.filter(isList).flat().filter(isObject).flatMap(Object.keys);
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
