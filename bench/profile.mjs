import { inspect } from "./inspector.mjs";
import { load } from "./load.mjs";
import { printTable } from "./report.mjs";
import { CASES, issueKeys } from "./throughput.mjs";
import { startWorkers } from "./workers.mjs";

export async function profile(origin) {
  for (const name of process.env.CASE ? [process.env.CASE] : ["busy", "many"]) {
    const { miniflare, urls } = await startWorkers({ worker: CASES[name] }, origin.fast, { inspectorPort: 0 });
    const options = { ms: 5000, ...CASES[name], keys: await issueKeys(miniflare, urls.worker, CASES[name].keys ?? 1) };
    await load(urls.worker, options);
    const command = await inspect(miniflare, "worker");
    await command("Profiler.enable");
    await command("Profiler.setSamplingInterval", { interval: 200 });
    await command("Profiler.start");
    await load(urls.worker, options);
    const { nodes, samples } = (await command("Profiler.stop")).profile;
    await miniflare.dispose();
    const names = new Map(
      nodes.map(({ id, callFrame }) => [id, callFrame.functionName || (callFrame.url ? "(closures)" : "(program)")]),
    );
    const shares = [...Map.groupBy(samples, (id) => names.get(id))].map(([label, hits]) => [
      label,
      (hits.length * 100) / samples.length,
    ]);
    printTable(
      `Profile: ${CASES[name].label}`,
      ["function", "% of samples"],
      shares.sort((a, b) => b[1] - a[1]).slice(0, Number(process.env.ROWS ?? 14)),
    );
  }
}
