import { createServer, type Server } from "node:http";

interface Answer {
  status: number;
  type: string;
  body: string;
}

function json(status: number, body: unknown): Answer {
  return { status, type: "application/json", body: JSON.stringify(body) };
}

const FAULT = {
  type: "missing",
  loc: ["body", "address", "zip"],
  msg: "Field required",
  input: { street: "1 High St" },
};
const NGINX_PAGE =
  "<html><body><center><h1>502 Bad Gateway</h1></center><hr><center>nginx/1.22.1</center></body></html>";
const STACK = "Error: connect failed: postgres://shop:hunter2@db.internal/shop\n    at query (/srv/shop/db.js:41:11)";

const CHAT = [
  { choices: [{ delta: { content: "A teapot is" } }], usage: { total_tokens: 3 } },
  { error: { type: "server_error", message: "The model failed: ENOENT: no such file, open '/srv/models/tea.bin'" } },
].map((event) => `data: ${JSON.stringify(event)}\n\n`);

const ANSWERS = new Map<string, Answer>([
  ["/products", json(200, { products: [{ id: 1, name: "Teapot" }] })],
  ["/renders", json(201, { id: 1 })],
  ["/legacy/prices", json(200, { prices: [] })],
  ["/orders", json(422, { detail: [FAULT] })],
  ["/reports", { status: 502, type: "text/html", body: NGINX_PAGE }],
  ["/chat", { status: 200, type: "text/event-stream", body: CHAT.join("") }],
  ["/crash", { status: 500, type: "text/plain", body: STACK }],
]);

/** An API that fails in a different way on each path. */
export function demoApi(): Server {
  return createServer((request, response) => {
    const path = request.url?.split("?")[0] ?? "";
    const missing = { status: 404, type: "text/plain", body: `Cannot ${request.method} ${path}` };
    const { status, type, body } = ANSWERS.get(path) ?? missing;
    request.resume().on("end", () => response.writeHead(status, { "content-type": type }).end(body));
  });
}
