// GetObjectAttributes.

import type { Attributes } from "../../store/model.ts";
import { checksumFields } from "../digests/algorithms.ts";
import { invalidArgument } from "../errors.ts";
import { objectOperation, versionLookup } from "../existing-object.ts";
import { type Fields, listItems, wholeNumber } from "../fields.ts";
import { storageClassOf } from "../headers/attributes.ts";
import { checkReadConditions, httpDate } from "../headers/conditions.ts";
import { versionHeaders } from "../headers/version.ts";
import { pageLimit } from "../listing.ts";
import { rootElement, type XmlFields, xmlResponse } from "../xml/write.ts";

const ATTRIBUTES_HEADER = "x-amz-object-attributes";

function partFields({ parts, checksum }: Attributes, headers: Fields): XmlFields | undefined {
  if (!parts) return undefined;
  const after = wholeNumber(headers, "x-amz-part-number-marker") ?? 0;
  const limit = pageLimit(headers, "x-amz-max-parts");
  const rest = parts.filter(([number]) => number > after);
  const page = rest.slice(0, limit);
  return {
    PartsCount: parts.length,
    PartNumberMarker: after,
    NextPartNumberMarker: page.at(-1)?.[0],
    MaxParts: limit,
    IsTruncated: rest.length > limit,
    Part: page.map(([PartNumber, Size, value]) => ({
      PartNumber,
      Size,
      ...(checksum && value && checksumFields({ algorithm: checksum.algorithm, value })),
    })),
  };
}

export const getObjectAttributes = objectOperation({
  action: "s3:GetObjectAttributes",
  lookup: (request) => versionLookup(request, "with parts"),
  run({ bucket, headers }, { version }): Response {
    const { attributes } = version;
    const all = {
      ETag: version.etag,
      Checksum: attributes.checksum && checksumFields(attributes.checksum),
      ObjectParts: partFields(attributes, headers),
      StorageClass: storageClassOf(attributes),
      ObjectSize: version.size,
    };
    const wanted = listItems(headers.get(ATTRIBUTES_HEADER));
    if (wanted.length === 0 || !wanted.every((name) => Object.hasOwn(all, name))) {
      const message = `${ATTRIBUTES_HEADER} must list some of ${Object.keys(all).join(", ")}.`;
      throw invalidArgument(ATTRIBUTES_HEADER, wanted.join(), message);
    }
    const responseHeaders = {
      "last-modified": httpDate(version.modifiedAt),
      ...versionHeaders(bucket, version),
    };
    if (checkReadConditions(headers, version) !== null)
      return new Response(null, { status: 304, headers: responseHeaders });
    const chosen = Object.fromEntries(Object.entries(all).filter(([name]) => wanted.includes(name)));
    return xmlResponse(rootElement("GetObjectAttributesResponse", chosen), responseHeaders);
  },
});
