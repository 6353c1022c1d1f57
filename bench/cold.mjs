import { request } from "../test/support/http.js";
import { bundle, launch, STORES } from "../test/support/runtime.js";
import { inspect } from "./inspector.mjs";
import { median } from "./report.mjs";

async function heapOf(miniflare) {
  const { usedSize, backingStorageSize = 0 } = await (await inspect(miniflare, "gateway"))("Runtime.getHeapUsage");
  return (usedSize + backingStorageSize) / 2 ** 20;
}

/**
 * Starts a Worker afresh, `runs` times. Returns the medians of the time to load its module (compiling and top-level
 * code), of the first two requests, and of the heap after them, before any garbage collection that V8 did not choose.
 */
export async function coldStart(contents, origin, { runs = 5, path = "/", init, plugins } = {}) {
  const worker = await bundle(contents, { minify: true, plugins });
  // The clock stands still while a Worker starts, so the module is loaded from within a request.
  const entry = `export default { async fetch(request, env, context) {
    if (request.url.endsWith("/__idle")) return new Response();
    const { default: app } = await import("./worker.js");
    return request.url.endsWith("/__load") ? new Response() : app.fetch(request, env, context);
  } };`;
  const modules = [
    { type: "ESModule", path: "entry.js", contents: entry },
    { type: "ESModule", path: "worker.js", contents: worker },
  ];
  const samples = [];
  for (let run = 0; run < runs; run++) {
    const options = {
      modules,
      kvNamespaces: STORES.kvNamespaces,
      bindings: { ORIGIN_URL: origin.fast },
      inspectorPort: 0,
      handleStructuredLogs() {},
    };
    const { miniflare, url } = await launch(undefined, options);
    const time = async (...args) => {
      const began = performance.now();
      const { status, text } = await request(url, ...args);
      if (status >= 500) throw new Error(text);
      return performance.now() - began;
    };
    await time("/__idle");
    samples.push([await time("/__load"), await time(path, init), await time(path, init), await heapOf(miniflare)]);
    await miniflare.dispose();
  }
  return { worker, figures: samples[0].map((_, index) => median(samples.map((sample) => sample[index]))) };
}
