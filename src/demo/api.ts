import { createServer, type Server } from "node:http";

type Answer = [status: number, contentType: string, body: string];

const json = (status: number, body: unknown): Answer => [status, "application/json", JSON.stringify(body)];

const ANSWERS = new Map<string, Answer>([
  ["/products", json(200, { products: [{ id: 1, name: "Teapot" }] })],
  ["/renders", json(201, { id: 1 })],
  ["/legacy/prices", json(200, { prices: [] })],
  [
    "/orders",
    json(422, {
      detail: [
        { type: "missing", loc: ["body", "address", "zip"], msg: "Field required", input: { street: "1 High St" } },
      ],
    }),
  ],
  [
    "/reports",
    [
      502,
      "text/html",
      "<html><body><center><h1>502 Bad Gateway</h1></center><hr><center>nginx/1.22.1</center></body></html>",
    ],
  ],
  [
    "/crash",
    [
      500,
      "text/plain",
      "Error: connect failed: postgres://shop:hunter2@db.internal/shop\n    at query (/srv/shop/db.js:41:11)",
    ],
  ],
]);

/** An API that fails in a different way on each path. */
export function demoApi(): Server {
  return createServer((request, response) => {
    const path = request.url?.split("?")[0] ?? "";
    const [status, type, body] = ANSWERS.get(path) ?? [404, "text/plain", `Cannot ${request.method} ${path}`];
    request.resume().on("end", () => response.writeHead(status, { "content-type": type }).end(body));
  });
}
