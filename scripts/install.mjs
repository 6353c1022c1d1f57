// Runs `npm ci` in each given folder (default: the project) whose packages are missing or older than its lock file.
// It must work on Node 20 with nothing installed: the newer Node that the tools need is one of those packages.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { statSync } from "node:fs";
import { join } from "node:path";

const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

for (const folder of process.argv.length > 2 ? process.argv.slice(2) : ["."]) {
  if (changedAt(join(folder, "node_modules/.package-lock.json")) >= changedAt(join(folder, "package-lock.json")))
    continue;
  process.stderr.write(`Installing packages${folder === "." ? "" : ` in ${folder}`}, once `);
  const dots = setInterval(() => process.stderr.write("."), 1000);
  // Its warnings are about the Node that runs npm, and not the one that the tools get. They are shown if it fails.
  const npm = spawn("npm ci --include=dev --no-audit --no-fund", {
    cwd: folder,
    shell: true,
    stdio: ["ignore", "pipe", "pipe"],
  });
  const [[code], ...output] = await Promise.all([once(npm, "close"), npm.stdout.toArray(), npm.stderr.toArray()]);
  clearInterval(dots);
  process.stderr.write(code === 0 ? " done\n" : ` failed\n${Buffer.concat(output.flat())}`);
  if (code !== 0) process.exit(1);
}
