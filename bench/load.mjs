import net from "node:net";

const CONNECTIONS = 32;

/** Whether the text is one whole response, framed by a length or in chunks. */
function isWhole(text) {
  const headEnd = text.indexOf("\r\n\r\n") + 4;
  const length = text.match(/content-length: (\d+)/i)?.[1];
  return headEnd > 3 && (length === undefined ? text.endsWith("0\r\n\r\n") : text.length >= headEnd + Number(length));
}

/** Sends GETs on 32 connections for `ms`, taking `paths` and `keys` in turn. Any status but `status` is an error. */
export async function load(url, { ms, paths = ["/items"], keys, status = 200 }) {
  const requests = Array.from({ length: Math.max(paths.length, keys.length) }, (_, index) =>
    Buffer.from(
      `GET ${paths[index % paths.length]} HTTP/1.1\r\nHost: bench\r\nCF-Connecting-IP: 192.0.2.1\r\nAuthorization: Bearer ${keys[index % keys.length]}\r\n\r\n`,
    ),
  );
  const latencies = [];
  const began = performance.now();
  let sent = 0;
  const connection = (resolve, reject) => {
    const socket = net.connect({ host: "127.0.0.1", port: new URL(url).port, noDelay: true }).setEncoding("latin1");
    let [text, sentAt] = ["", 0];
    const send = () => {
      [text, sentAt] = ["", performance.now()];
      if (sentAt - began < ms) socket.write(requests[sent++ % requests.length]);
      else socket.end(resolve);
    };
    socket
      .on("connect", send)
      .on("error", reject)
      .setTimeout(30_000, () => socket.destroy(new Error("no answer")));
    socket.on("data", (chunk) => {
      text += chunk;
      if (!isWhole(text)) return;
      if (status && !text.startsWith(`HTTP/1.1 ${status}`))
        return socket.destroy(new Error(`expected ${status}:\n${text}`));
      latencies.push(performance.now() - sentAt);
      send();
    });
  };
  await Promise.all(Array.from({ length: CONNECTIONS }, () => new Promise(connection)));
  const at = (share) => latencies[Math.floor(latencies.length * share)];
  latencies.sort((a, b) => a - b);
  return {
    requests: latencies.length,
    rate: (latencies.length * 1000) / (performance.now() - began),
    p50: at(0.5),
    p99: at(0.99),
  };
}
