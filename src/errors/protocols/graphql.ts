import { factsOf, type ProtocolWriter } from "./protocol.ts";

/** Under this type alone, a client looks for `errors` in an answer that is no 2xx. */
const OWN_TYPE = "application/graphql-response+json";

export const graphql: ProtocolWriter = (view, { headers }) => ({
  body: JSON.stringify({ errors: [{ message: view.message, extensions: factsOf(view) }] }),
  type: headers.get("accept")?.includes(OWN_TYPE) ? OWN_TYPE : "application/json",
});
