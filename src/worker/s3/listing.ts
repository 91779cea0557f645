// What the four listings in operations/list.ts share: prefix, delimiter, paging, and hiding the keys that the caller
// may not see.

import { authorizeListing, type Visibility } from "../access/index.ts";
import type { Database, Query, Sql } from "../core/database.ts";
import { bucketIdOf } from "../store/buckets.ts";
import type { ListPage, ListRequest } from "../store/listing.ts";
import type { Bucket } from "../store/model.ts";
import { choice, type Fields, wholeNumber } from "./fields.ts";
import { MAX_PAGE_ENTRIES } from "./limits.ts";
import {
  addressedBucket,
  type Call,
  customOperation,
  type Operation,
  prefetchIfSigned,
} from "./operation.ts";
import { encodeKey } from "./request.ts";
import { type XmlFields, xmlResponse } from "./xml/write.ts";

export interface Listing extends ListRequest {
  /** The version id or upload id, within the key `after`, to continue after. Empty for none. */
  afterId: string;
  encoding: "url" | undefined;
}

export function pageLimit(fields: Fields, name: string): number {
  return Math.min(wholeNumber(fields, name) ?? MAX_PAGE_ENTRIES, MAX_PAGE_ENTRIES);
}

export function listingFrom(query: Fields, limitName: string, after = "", afterId = ""): Listing {
  return {
    prefix: query.get("prefix") ?? "",
    delimiter: query.get("delimiter") ?? "",
    after,
    afterId,
    limit: pageLimit(query, limitName),
    encoding: choice(query, "encoding-type", ["url"]),
  };
}

/** A page, ready to be written. */
export class Page<Item extends { key: string }> {
  readonly listing: Listing;
  readonly items: Item[];
  readonly count: number;
  /** Where the next page starts; empty after the last page. */
  readonly next: { key?: string; item?: Item };
  /** The elements that all four listings have. */
  readonly heading: XmlFields;
  readonly commonPrefixes: XmlFields;

  constructor(listing: Listing, { entries, truncated }: ListPage<Item>) {
    const last = truncated ? entries.at(-1) : undefined;
    this.listing = listing;
    this.items = entries.flatMap((entry) => ("item" in entry ? [entry.item] : []));
    this.count = entries.length;
    this.next = last && "item" in last ? { key: last.item.key, item: last.item } : { key: last?.prefix };
    this.heading = {
      Prefix: this.encode(listing.prefix),
      Delimiter: this.encode(listing.delimiter || undefined),
      EncodingType: listing.encoding,
      IsTruncated: truncated,
    };
    this.commonPrefixes = {
      CommonPrefixes: entries.flatMap((entry) =>
        "prefix" in entry ? { Prefix: this.encode(entry.prefix) } : [],
      ),
    };
  }

  encode(key: string | undefined): string | undefined {
    return this.listing.encoding && key ? encodeKey(key) : key;
  }
}

/**
 * The unfiltered page is read in the batch that identifies the caller. If the caller may see only some of the keys,
 * or the page was not prefetched, it is read with `filtered` instead.
 */
export function listingOperation<Item extends { key: string }>(definition: {
  action: "s3:ListBucket" | "s3:ListBucketVersions" | "s3:ListBucketMultipartUploads";
  parse(query: Fields): Listing;
  unfiltered(bucket: { id: Sql }, listing: Listing, afterId: string): Query<ListPage<Item>>;
  filtered(db: Database, visibility: Visibility, listing: Listing, afterId: string): Promise<ListPage<Item>>;
  /** Writes the response's root element. */
  write(call: Call & { bucket: Bucket }, page: Page<Item>): string;
}): Operation {
  const { action, parse, unfiltered, filtered, write } = definition;
  return customOperation(
    action,
    (request) => {
      const listing = parse(request.query);
      return prefetchIfSigned(request, () =>
        unfiltered({ id: bucketIdOf(request.bucketName) }, listing, listing.afterId),
      );
    },
    async (call, foundBucket, prefetched) => {
      const { exchange, caller, runtime, query } = call;
      const listing = parse(query);
      const bucket = addressedBucket(call, foundBucket);
      const visibility = authorizeListing(exchange, caller, {
        action,
        bucket,
        key: listing.prefix,
        delimiter: listing.delimiter,
        maxKeys: wholeNumber(query, "max-keys"),
      });
      const page =
        prefetched && visibility.under(listing.prefix) === "all"
          ? prefetched
          : await filtered(runtime.db, visibility, listing, listing.afterId);
      return xmlResponse(write({ ...call, bucket }, new Page(listing, page)));
    },
  );
}
