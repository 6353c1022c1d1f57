import { execFile } from "node:child_process";

export function run(file, args, { env, ...options } = {}) {
  return new Promise((resolve) => {
    execFile(file, args, { ...options, env: { ...process.env, ...env } }, (error, stdout, stderr) =>
      resolve({ code: error?.code ?? 0, stdout, stderr }),
    );
  });
}

export const cli = (args, options) => run(process.execPath, [`${process.env.PREBUILT}/main.mjs`, ...args], options);
