import { existsSync } from "node:fs";
import { readFile, writeFile } from "node:fs/promises";

const GITIGNORE = "node_modules/\n.wrangler/\n# Local secrets\n.dev.vars*\n.env*\n";
const WORKERS_TYPES = "@cloudflare/workers-types";

function tsconfig(): string {
  // Without Cloudflare's types, TypeScript's own for web workers describe all that a config needs.
  const globals = existsSync(`node_modules/${WORKERS_TYPES}`)
    ? { lib: ["es2023"], types: [WORKERS_TYPES] }
    : { lib: ["es2023", "webworker"], types: [] };
  const compilerOptions = {
    target: "es2023",
    module: "preserve",
    moduleResolution: "bundler",
    ...globals,
    strict: true,
    noEmit: true,
    skipLibCheck: true,
  };
  return `${JSON.stringify({ compilerOptions, include: ["*.ts"], exclude: ["*.test.ts"] }, null, 2)}\n`;
}

/** Writes the files that a project needs beside its Worker, unless it has them. */
export async function writeProjectFiles(): Promise<{ written: string[]; leaksSecrets: boolean }> {
  const wanted = { ".gitignore": GITIGNORE, "tsconfig.json": tsconfig() };
  const missing = Object.entries(wanted).filter(([file]) => !existsSync(file));
  for (const [file, text] of missing) await writeFile(file, text, { flag: "wx" });
  const ignored = await readFile(".gitignore", "utf8").catch(() => "");
  return { written: missing.map(([file]) => file), leaksSecrets: !/^[^#\n]*\.dev\.vars/m.test(ignored) };
}
