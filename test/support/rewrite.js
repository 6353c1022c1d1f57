import { Catalog } from "../../src/errors/catalog.ts";
import { render } from "../../src/errors/render.ts";
import { textOf } from "../../src/rewrite/origin-error.ts";
import { rewriteError } from "../../src/rewrite/rewrite.ts";
import { strictError } from "../../src/rewrite/strict.ts";

export function write(error, catalog, dialect = catalog.dialect) {
  const { status, body } = render(error, { catalog, dialect, requestId: "req_1", baseUrl: "https://api.example.com" });
  return { status, body: JSON.parse(JSON.stringify(body)) };
}

/** What becomes of an origin's error, without a runtime. `body` is bytes, text, or a value to send as JSON. */
export function rewrite(status, body, { errors, headers, secrets = [], dialect, request = "" } = {}) {
  const catalog = new Catalog(errors);
  const bytes = body instanceof Uint8Array ? body : Buffer.from(typeof body === "string" ? body : JSON.stringify(body));
  const failure = { status, headers: new Headers(headers), bytes, complete: true };
  const read = rewriteError(failure, textOf(failure), catalog, { secrets });
  const error = errors?.strict ? strictError(read, request, errors.keep) : read;
  const written = write(error, catalog, dialect);
  return { ...written, error: written.body.error, headers: error.facts.headers, removed: error.facts.origin.removed };
}
