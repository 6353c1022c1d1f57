// npm run screenshot: starts the demo, and saves the README's picture of its console.
import { spawn } from "node:child_process";
import { createInterface } from "node:readline";
import { launchChromium } from "../test/support/chromium.js";

async function consoleOf(demo) {
  for await (const line of createInterface(demo.stdout)) {
    if (line.startsWith("The console: ")) return line.slice("The console: ".length);
  }
  throw new Error("The demo did not start.");
}

const demo = spawn(process.execPath, ["src/demo/start.ts"], { stdio: ["ignore", "pipe", "inherit"] });
const browser = await launchChromium();
try {
  const page = await browser.newPage({ viewport: { width: 1280, height: 860 } });
  await page.goto(`${await consoleOf(demo)}errors`);
  await page.getByRole("link", { name: /connect failed/ }).click();
  await page.getByRole("link", { name: "GET /crash" }).last().click();
  await page.getByRole("heading", { name: "Who else it hit" }).waitFor();
  await page.screenshot({ path: "docs/console.png" });
} finally {
  await browser.close();
  demo.kill();
}
