import type { ProtocolWriter } from "./protocol.ts";

/** The code is the gateway's own. One of OAuth's, such as `invalid_grant`, would make a client throw its tokens away. */
export const oauth: ProtocolWriter = ({ code, message, requestId }) => {
  // RFC 6749, section 5.2, allows only these characters.
  const description = message.replaceAll('"', "'").replace(/[^ -[\]-~]/g, "?");
  return {
    body: JSON.stringify({ error: code, error_description: description, request_id: requestId }),
    type: "application/json",
  };
};
