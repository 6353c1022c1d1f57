// Runs `npm ci` in each given folder (default: the project) whose packages are missing or older than its lock file.
// It must work on Node 20 with nothing installed: the newer Node that the tools need is one of those packages.
import { execSync } from "node:child_process";
import { statSync } from "node:fs";
import { join } from "node:path";

const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

for (const folder of process.argv.length > 2 ? process.argv.slice(2) : ["."]) {
  if (changedAt(join(folder, "node_modules/.package-lock.json")) >= changedAt(join(folder, "package-lock.json")))
    continue;
  execSync("npm ci --include=dev --no-audit --no-fund", { cwd: folder, stdio: "inherit" });
}
