// What the page and its service worker say to each other while a stream is saved.

/** The worker answers requests for this folder, and no others. */
export const SAVE_FOLDER = "/_/assets/save/";

/**
 * The page's first message. It carries the port for all later ones. The page holds a Web Lock named `path`
 * until it is done, so the worker can tell when the tab is closed.
 */
export interface Offer {
  path: string;
  headers: Record<string, string>;
}

export type FromWorker = "ready" | "more" | "saved" | "cancelled";

/** The answer to "more". */
export type FromPage = Uint8Array | "end" | "failed";
