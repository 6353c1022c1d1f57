// A 200 in each protocol. Each function returns its `json`, and whether the origin `didWork` that it could charge for.

function plain({ fails, error }) {
  if (fails === "wholly") return { json: { ok: false, error }, didWork: false };
  return { json: { ok: true }, didWork: true };
}

function graphql({ fails, error }) {
  if (fails === "wholly") return { json: { ok: false, data: { a: null }, errors: [error] }, didWork: false };
  if (fails === "partly") return { json: { data: { a: 1, b: null }, errors: [error] }, didWork: true };
  return { json: { data: { a: 1 } }, didWork: true };
}

/** Whether the call at `index` of a batch is to fail. */
const failsAt = (fails, index) => fails === "wholly" || (fails === "partly" && index === 0);

/** It runs a notification, and leaves it out of the answer. */
function jsonrpc({ fails, error, saysNoError, text }) {
  const sent = JSON.parse(text || '{"id":1,"method":"work"}');
  const calls = [sent].flat();
  const works = calls.map(({ method }, index) => method === "work" && !failsAt(fails, index));
  const replies = calls.map(({ id }, index) => {
    if (!works[index]) return { id, error: { code: -32601, ...error } };
    return saysNoError ? { id, result: 1, error: false } : { id, result: 1 };
  });
  const answered = replies.filter(({ id }) => id !== undefined);
  return {
    json: Array.isArray(sent) ? answered : answered[0],
    // Nobody can tell that a notification has failed, so it counts as work.
    didWork: works.includes(true) || answered.length < calls.length,
  };
}

function trpc({ fails, error, endpoints, isBatch }) {
  const replies = endpoints.map((_, index) => (failsAt(fails, index) ? { error } : { result: { data: 1 } }));
  return { json: isBatch ? replies : replies[0], didWork: replies.some(({ result }) => result) };
}

export function successIn(protocol, call) {
  const write = { graphql, jsonrpc, mcp: jsonrpc, trpc }[protocol] ?? plain;
  return write(call);
}
