const DECODER = new TextDecoder();
const ENCODER = new TextEncoder();

export function fromUtf8(bytes: Uint8Array): string {
  return DECODER.decode(bytes);
}

export function toUtf8(text: string): Uint8Array {
  return ENCODER.encode(text);
}
