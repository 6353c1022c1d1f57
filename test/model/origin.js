// An origin that reads requests in its own lax way, says too much, and keeps a record of what it ran.
import { successIn } from "./answers.js";
import { endpointsAt } from "./reading.js";
import { judgesOf, policiesAt } from "./routes.js";
import { PASSWORD } from "./scenario.js";

/** Workers send a request for a WebSocket on as a GET, whatever its method was. */
function methodOf(method, headers) {
  const sent = headers.get("upgrade") === "websocket" ? "GET" : method;
  return headers.get("x-http-method-override") ?? sent;
}

/** Says all that it was told, as a careless server does. */
function carelessError(headers, text) {
  const password = text.includes(PASSWORD) ? PASSWORD : "";
  const known = ["authorization", "cookie", "x-origin-secret"].map((name) => headers.get(name)).join(" ");
  return { message: `${password} will not do for ${known}, olé` };
}

/** A tRPC client asks for its streams, and gets them as plain JSON. */
function streamTypeOf({ protocol }, { evasion }, answer) {
  if (protocol !== "trpc") return answer.isStream ? "text/event-stream" : undefined;
  return evasion?.[1] === "application/jsonl" ? "application/json" : undefined;
}

/** Whether the manual promises that a 200 is examined. Where it does not, what one holds is the origin's own affair. */
function isExamined(config, { protocol, detectError }, request, isStream) {
  // A path that may be read in two ways can pass while routes are only observed.
  const isJudgedAlike = judgesOf(config, request).at(-1).protocol === protocol;
  if (isStream) return isJudgedAlike;
  if (request.answer.bodyMs > 10_000) return false;
  return Boolean(protocol || detectError) && (isJudgedAlike || !config.observe);
}

/** Work ends with what it cost: in a stream's last event, or as a member where the answer is one object. */
function withUsage(json, didWork, usage, streamType) {
  if (streamType === "text/event-stream") {
    const events = didWork ? [json, { data: 1, usage }] : [json];
    const content = [...events.map((event) => JSON.stringify(event)), "[DONE]"].map((data) => `data: ${data}\n\n`);
    return { content: content.join(""), usage };
  }
  if (Array.isArray(json) || streamType) return { content: JSON.stringify(json) };
  return { content: JSON.stringify({ ...json, usage }), usage };
}

function contentOf(config, call, request, text) {
  const { answer, endpoints, method, headers } = call;
  const error = carelessError(headers, text);
  if (answer.status === 521) return { content: "error code: 521" };
  if (answer.status >= 400) return { content: JSON.stringify(error) };
  const route = policiesAt(config, endpoints[0], method);
  const isBatch = request.query !== "";
  const given = { ...answer, error, text, endpoints, isBatch };
  const streamType = streamTypeOf(route, request, answer);
  const mayFail = isExamined(config, route, request, streamType !== undefined) && !answer.breaksOff;
  const { json, didWork } = mayFail ? successIn(route.protocol, given) : successIn(false, {});
  return { ...withUsage(json, didWork, request.costs, streamType), didWork, streamType };
}

/** The start comes at once. The rest comes late, or never. */
function lateBody(platform, bytes, { breaksOff, bodyMs = 50 }) {
  return new ReadableStream({
    start: (controller) => controller.enqueue(bytes.slice(0, 6)),
    async pull(controller) {
      await platform.io(bodyMs);
      if (breaksOff) throw new Error("Network connection lost.");
      controller.enqueue(bytes.slice(6));
      controller.close();
    },
  });
}

function responseOf(platform, { content, streamType = "application/json" }, answer, { costs }, index) {
  const bytes = new Uint8Array(Buffer.from(content, answer.isLatin1 ? "latin1" : "utf8"));
  const headers = new Headers({ "content-type": streamType, "x-answer-to": index });
  if (answer.isLatin1) headers.set("content-type", "application/json; charset=iso-8859-1");
  if (answer.hasLength) headers.set("content-length", bytes.length);
  if (answer.posesAsGateway) headers.set("x-gateway-examined", "200 detectError");
  if (costs !== undefined) headers.set("x-cost", costs);
  const body = answer.breaksOff || answer.bodyMs ? lateBody(platform, bytes, answer) : bytes;
  return new Response(body, { status: answer.status, headers });
}

/** A `fetch` that answers as each request's scenario says, and adds each call to that request's `calls`. */
export function modelOrigin(platform, sent, config) {
  return async (url, { method, body, signal, ...init }) => {
    const headers = new Headers(init.headers);
    const index = headers.get("x-model");
    const request = sent[index];
    const { pathname, search } = new URL(url);
    // A second try finds the origin well again.
    const answer = request.calls.length === 0 ? request.answer : { status: 200, ms: 20 };
    const endpoints = endpointsAt(pathname, search);
    const call = { endpoints, method: methodOf(method, headers), headers, answer, at: platform.now };
    request.calls.push(call);
    const serve = async () => {
      const text = answer.status === 521 ? "" : await new Response(body).text();
      call.ran = answer.status !== 521;
      await platform.io(answer.ms);
      if (answer.resets) throw new Error("Network connection lost.");
      const { content, ...facts } = contentOf(config, call, request, text);
      if (!signal?.aborted) Object.assign(call, facts, { status: answer.status, answeredAt: platform.now });
      return responseOf(platform, { content, ...facts }, answer, request, index);
    };
    return Promise.race(signal ? [serve(), platform.aborted(signal)] : [serve()]);
  };
}
