import type { IndexStatus } from "../../../contract/maintenance.ts";
import type { Database } from "../../core/database.ts";

/** The size limit of a D1 database, which Cloudflare does not raise on request. */
const D1_LIMIT_BYTES = 10e9;

export const INDEX_WARNING = {
  share: 0.8,
  text:
    "The index has passed 80% of D1's 10 GB, and uploads fail once it is full. Expire old versions, or " +
    "move buckets to a second deployment.",
};

export async function indexStatus(db: Database): Promise<IndexStatus> {
  const bytes = await db.size();
  const warning = bytes > INDEX_WARNING.share * D1_LIMIT_BYTES ? INDEX_WARNING.text : null;
  return { bytes, limit_bytes: D1_LIMIT_BYTES, warning };
}
