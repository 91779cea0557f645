// The options that cp, mv, sync, rm and migrate share.

import { type Command, Option } from "commander";
import type { UploadOptions } from "../../client/index.ts";
import { partSizeFor } from "../../client/upload.ts";
import type { Environment } from "../../local/data-folder.ts";
import { messageOf } from "../../shared/errors.ts";
import { byteCount, namedValues, ratio, usageError, wholeNumber } from "../arguments.ts";
import { addLockOptions, type LockFlags, retentionOf } from "../lock-options.ts";

export interface ReportFlags {
  dryrun?: boolean;
  quiet?: boolean;
}

export interface TransferFlags extends ReportFlags {
  progress: boolean;
  wait?: boolean;
  delta: boolean;
  maxRatio?: number;
  partSize?: number;
  concurrency: number;
}

export type AttributeFlags = Pick<
  UploadOptions,
  | "contentType"
  | "cacheControl"
  | "contentDisposition"
  | "contentEncoding"
  | "contentLanguage"
  | "metadata"
  | "acl"
> &
  LockFlags;

export function addReportOptions(command: Command): void {
  command
    .option("--dryrun", "show what would be done, and do nothing; also --dry-run")
    .addOption(new Option("--dry-run").implies({ dryrun: true }).hideHelp())
    .option("-q, --quiet", "print errors only")
    .addOption(new Option("--only-show-errors").implies({ quiet: true }).hideHelp());
}

export function addTransferOptions(command: Command): void {
  addReportOptions(command);
  command
    .option("--no-progress", "show no progress bar")
    .option("--wait", "wait until packing ends, and print what was saved")
    .option("--no-delta", "store the objects whole")
    .option(
      "--max-ratio <ratio>",
      "keep a delta only up to this share of the original; or DG_MAX_RATIO",
      ratio,
    )
    .option("--part-size <size>", "bytes in each part of an upload (default: 8MiB)", byteCount)
    .option("--concurrency <count>", "files at a time", wholeNumber(1, 64), 4);
}

export function addAttributeOptions(command: Command): void {
  command
    .option("--content-type <type>", "otherwise guessed from the file's extension")
    .option("--cache-control <value>", "stored with the object")
    .option("--content-disposition <value>", "stored with the object")
    .option("--content-encoding <value>", "stored with the object")
    .option("--content-language <value>", "stored with the object")
    .option("--metadata <pairs>", "user metadata: name=value,name=value or JSON", namedValues)
    .option("--acl <acl>", "a canned ACL, such as public-read");
  addLockOptions(command);
}

export function maxRatioOf(flag: number | undefined, { DG_MAX_RATIO }: Environment): number | undefined {
  try {
    return flag ?? (DG_MAX_RATIO ? ratio(DG_MAX_RATIO) : undefined);
  } catch (error) {
    throw usageError(`DG_MAX_RATIO is "${DG_MAX_RATIO}". ${messageOf(error)}`);
  }
}

export function uploadOptionsOf(
  flags: TransferFlags & AttributeFlags,
  environment: Environment,
): UploadOptions {
  const { contentType, cacheControl, contentDisposition, contentEncoding, contentLanguage, metadata, acl } =
    flags;
  return {
    ...{ contentType, cacheControl, contentDisposition, contentEncoding, contentLanguage, metadata, acl },
    retention: retentionOf(flags),
    legalHold: flags.legalHold,
    packing: flags.delta,
    maxRatio: maxRatioOf(flags.maxRatio, environment),
    partSize: partSizeFor(undefined, flags.partSize),
  };
}
