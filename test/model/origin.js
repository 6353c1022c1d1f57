import { PASSWORD } from "./scenario.js";

/** The request as the most lenient of servers would take it. */
function readingOf(url, method, headers) {
  let path = new URL(url).pathname;
  for (let round = 0; round < 2; round++) path = decodeURIComponent(path);
  const plain = path
    .toLowerCase()
    .replace(/;[^/]*|\.json$/g, "")
    .replace(/[\\/]+/g, "/");
  const [, area] = new URL(plain, url).pathname.split("/");
  return { area, method: headers.get("x-http-method-override") ?? method };
}

/** Says all that it was told, as a careless server does. */
function failureBody(status, headers, body) {
  if (status === 521) return "error code: 521";
  const password = body.includes(PASSWORD) ? PASSWORD : "";
  const known = ["authorization", "cookie", "x-origin-secret"].map((name) => headers.get(name)).join(" ");
  return JSON.stringify({ message: `${password} will not do for ${known}` });
}

function brokenStream(platform) {
  return new ReadableStream({
    start: (controller) => controller.enqueue(Buffer.from('{"ok":')),
    pull: (controller) => platform.io(50).then(() => controller.error(new Error("Network connection lost."))),
  });
}

/** A `fetch` that answers as each request's scenario says, and adds each call to that request's `calls`. */
export function modelOrigin(platform, sent, { protocol, detectError }) {
  return async (url, { method, body, signal, ...init }) => {
    const headers = new Headers(init.headers);
    const request = sent[headers.get("x-model")];
    const call = { ...readingOf(url, method, headers), headers, at: platform.now };
    // A second try finds the origin well again.
    const planned = request.calls.push(call) === 1 ? request.answer : { status: 200, ms: 20 };
    // Where nothing examines a 200, what it holds is the origin's own affair.
    const answer = { ...planned, failsInside: planned.failsInside && Boolean(protocol || detectError) };
    call.failsInside = answer.failsInside;
    const serve = async () => {
      const text = answer.status === 521 ? "" : await new Response(body).text();
      call.ran = answer.status !== 521;
      await platform.io(answer.ms);
      if (answer.resets) throw new Error("Network connection lost.");
      if (!signal?.aborted) Object.assign(call, { status: answer.status, answeredAt: platform.now });
      const head = { status: answer.status, headers: { "content-type": "application/json" } };
      if (request.costs !== undefined) head.headers["x-cost"] = request.costs;
      if (answer.failsInside) {
        const error = JSON.parse(failureBody(400, headers, text));
        return new Response(
          JSON.stringify({ ok: false, ...(protocol === "graphql" ? { errors: [error] } : { error }) }),
          head,
        );
      }
      if (answer.status >= 400) return new Response(failureBody(answer.status, headers, text), head);
      return new Response(answer.breaksOff ? brokenStream(platform) : '{"ok":true}', head);
    };
    return Promise.race(signal ? [serve(), platform.aborted(signal)] : [serve()]);
  };
}
