import { toHex } from "./bytes.ts";

export function randomBytes(length: number): Uint8Array {
  return crypto.getRandomValues(new Uint8Array(length));
}

/** The smallest id that could be made at `time`: every earlier id sorts before it. */
export function idFloor(time: number): string {
  return Math.max(0, Math.floor(time)).toString(16).padStart(12, "0");
}

/** A unique id of 28 hex digits. It starts with the time, so ids sort by age. */
export function newId(): string {
  return idFloor(Date.now()) + toHex(randomBytes(8));
}

export function timeOfId(id: string): number {
  return Number.parseInt(id.slice(0, 12), 16);
}
