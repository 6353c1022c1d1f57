import { execSync } from "node:child_process";
import { chmodSync, cpSync, rmSync } from "node:fs";

rmSync("dist", { recursive: true, force: true });
// Two passes, because the Worker's globals and Node's cannot be declared together. The Worker's goes last, so that
// the declarations of files that both use name no type of Node's.
for (const project of ["tsconfig.node.json", "tsconfig.json"])
  execSync(`tsc -p ${project}`, { stdio: ["ignore", 2, 2] });
for (const unshipped of ["demo", "worker.js", "worker.d.ts"]) rmSync(`dist/${unshipped}`, { recursive: true });
cpSync("src/console/assets", "dist/console/assets", { recursive: true });
chmodSync("dist/cli/main.js", 0o755);
