import { readFile } from "node:fs/promises";

const MAX_DOCUMENT_BYTES = 16 * 1024 * 1024;

export async function readDocument(file: string): Promise<Uint8Array> {
  const bytes = await readFile(file).catch((error) =>
    Promise.reject(new Error(`Could not read ${file} (${error.code}). Check the path.`)),
  );
  if (bytes.length <= MAX_DOCUMENT_BYTES) return bytes;
  throw new Error(`${file} is over 16 MB, too large for a Worker's memory. Save it without spaces or examples.`);
}
