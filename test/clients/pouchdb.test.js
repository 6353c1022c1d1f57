import { randomUUID } from "node:crypto";
import serve from "express-pouchdb";
import http from "pouchdb-adapter-http";
import memory from "pouchdb-adapter-memory";
import core from "pouchdb-core";
import mapreduce from "pouchdb-mapreduce";
import replication from "pouchdb-replication";
import { expect, test } from "vitest";
import { outcomeOf, sameThroughGateway } from "./compare.js";

const PouchDB = core.plugin(http).plugin(memory).plugin(mapreduce).plugin(replication);
const inMemory = () => PouchDB.defaults({ adapter: "memory", prefix: randomUUID() });

test("PouchDB replicates both ways, and gets the same conflicts and misses", async () => {
  const drive = async (url) => {
    const [local, copy, remote] = [new (inMemory())("a"), new (inMemory())("b"), new PouchDB(`${url}/shop`)];
    const failure = (call) => outcomeOf(call, "status", "name", "error", "reason");
    const photo = { content_type: "image/png", data: Buffer.alloc(1_500_000, 7) };
    await local.bulkDocs([
      { _id: "a/b.js", n: 1 },
      { _id: "_design/x" },
      { _id: "big", _attachments: { "photo.png": photo } },
    ]);
    const [pushed, pulled] = [await local.replicate.to(remote), await copy.replicate.from(remote)];
    return {
      written: [pushed.docs_written, pulled.docs_written, (await local.replicate.to(remote)).docs_written],
      photo: (await copy.getAttachment("big", "photo.png")).equals(photo.data),
      missing: await failure(remote.get("nothing")),
      conflict: await failure(remote.put({ _id: "a/b.js", n: 2 })),
      badRevision: await failure(remote.put({ _id: "c", _rev: "nonsense" })),
      noView: await failure(remote.query("x/none")),
    };
  };
  expect(
    await sameThroughGateway({
      failed: (outcome) => outcome?.status >= 400,
      serve: () => serve(inMemory(), { mode: "minimumForPouchDB", inMemoryConfig: true }),
      drive,
    }),
  ).toMatchObject({
    written: [3, 3, 0],
    photo: true,
    missing: { status: 404, name: "not_found" },
    conflict: { status: 409, name: "conflict" },
  });
});
