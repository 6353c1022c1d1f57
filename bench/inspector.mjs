import { once } from "node:events";

/** Connects to a Worker's DevTools socket, and returns a function that runs one command. */
export async function inspect(miniflare, name) {
  const targets = await (await fetch(`http://${(await miniflare.getInspectorURL()).host}/json`)).json();
  const socket = new WebSocket(targets.find(({ id }) => id.endsWith(`:${name}`)).webSocketDebuggerUrl);
  await once(socket, "open");
  const waiting = [];
  socket.addEventListener("message", ({ data }) => {
    const { id, result } = JSON.parse(data);
    waiting[id - 1]?.(result);
  });
  return (method, params) =>
    new Promise((resolve) => socket.send(JSON.stringify({ id: waiting.push(resolve), method, params })));
}
