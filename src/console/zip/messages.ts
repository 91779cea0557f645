// What the page and its service worker say to each other while a stream is saved.

/** The worker answers requests for this folder, and no others. */
export const SAVE_FOLDER = "/_/assets/save/";

/** Comes with a port, on which the rest is said. The page holds a lock named `path` for as long as it takes part. */
export interface Offer {
  path: string;
  headers: Record<string, string>;
}

export type FromWorker = "ready" | "more" | "saved" | "cancelled";

/** The answer to "more". */
export type FromPage = Uint8Array | "end" | "failed";
