import { connect } from "./connect.ts";
import { jsonrpc } from "./jsonrpc.ts";
import { factsOf, type Protocol, type ProtocolWriter } from "./protocol.ts";
import { trpc } from "./trpc.ts";

/** Under this type alone, a client looks for `errors` in an answer that is no 2xx. */
const GRAPHQL_TYPE = "application/graphql-response+json";

const graphql: ProtocolWriter = (view, { headers }) => ({
  body: JSON.stringify({ errors: [{ message: view.message, extensions: factsOf(view) }] }),
  type: headers.get("accept")?.includes(GRAPHQL_TYPE) ? GRAPHQL_TYPE : "application/json",
});

/** The code is the gateway's own. One of OAuth's, such as `invalid_grant`, would make a client throw its tokens away. */
const oauth: ProtocolWriter = ({ code, message, requestId }) => {
  // RFC 6749, section 5.2, allows only these characters.
  const description = message.replaceAll('"', "'").replace(/[^ -[\]-~]/g, "?");
  return {
    body: JSON.stringify({ error: code, error_description: description, request_id: requestId }),
    type: "application/json",
  };
};

export const PROTOCOL_WRITERS: Record<Protocol, ProtocolWriter> = { graphql, jsonrpc, trpc, connect, oauth };
