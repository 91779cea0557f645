// Listing R2. A truncated page may be short or even empty, so only its cursor says where to go on.

import { callR2 } from "./r2.ts";

/** What R2 gives in one call, at most. */
const PAGE_KEYS = 1000;

export interface R2ListRequest {
  prefix: string;
  /** Only keys that sort after this one. */
  after?: string;
  delimiter?: string;
  limit?: number;
}

export async function* listPages(r2: R2Bucket, request: R2ListRequest): AsyncGenerator<R2Objects> {
  const { prefix, after, delimiter, limit = PAGE_KEYS } = request;
  let place: R2ListOptions = after ? { startAfter: after } : {};
  for (;;) {
    const page = await callR2(() => r2.list({ prefix, limit, ...(delimiter && { delimiter }), ...place }));
    yield page;
    if (!page.truncated) return;
    place = { cursor: page.cursor };
  }
}

/** The first `limit` objects, and whether more may follow. Only the end of the listing gives fewer. */
export async function listObjects(
  r2: R2Bucket,
  request: R2ListRequest,
): Promise<{ objects: R2Object[]; more: boolean }> {
  const { limit = PAGE_KEYS } = request;
  const objects: R2Object[] = [];
  for await (const page of listPages(r2, request)) {
    objects.push(...page.objects);
    const more = page.truncated || objects.length > limit;
    if (objects.length >= limit) return { objects: objects.slice(0, limit), more };
  }
  return { objects, more: false };
}
