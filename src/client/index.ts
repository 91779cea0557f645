// Varve's typed client, for Node, browsers and Workers.

export type * from "../contract/access.ts";
export type { AlertType } from "../contract/alerts.ts";
export type * from "../contract/expiry.ts";
export type { FileEntry, FileOrder, FileSearch, FileSlice, SizeSlice } from "../contract/files.ts";
export type * from "../contract/maintenance.ts";
export type { NotificationRule } from "../contract/notifications.ts";
export type { DefaultRetention, LockConfiguration, Period, RetentionMode } from "../contract/object-lock.ts";
export type { Exposure, Opening, PublicAccess, PublicAccessBlock } from "../contract/public.ts";
export type * from "../contract/replication.ts";
export type * from "../contract/roles.ts";
export type { Lockout } from "../contract/sign-in.ts";
export type * from "../contract/storage.ts";
export type {
  CreatedTarget,
  NewTarget,
  TargetChange,
  TargetInfo,
  TargetStatus,
  TargetTest,
} from "../contract/targets.ts";
export * from "./admin.ts";
export { type ApiOptions, callApi } from "./api.ts";
export type { Attributes, ObjectHead, WriteOptions } from "./attributes.ts";
export * from "./batch.ts";
export type { UploadBody } from "./body.ts";
export * from "./buckets.ts";
export * from "./client.ts";
export * from "./delete.ts";
export { type Download, type DownloadOptions, download } from "./download.ts";
export { isClientError, VarveClientError } from "./errors.ts";
export * from "./expiry.ts";
export * from "./files.ts";
export * from "./list.ts";
export * from "./lock.ts";
export type { BypassOptions, ObjectLock, Retention } from "./lock-headers.ts";
export * from "./lockouts.ts";
export * from "./maintenance.ts";
export type { Written } from "./multipart.ts";
export * from "./notifications.ts";
export * from "./objects.ts";
export type { ObjectRef } from "./paths.ts";
export type { WaitOptions } from "./poll.ts";
export * from "./public.ts";
export * from "./repack.ts";
export * from "./replication.ts";
export * from "./roles.ts";
export { type PresignOptions, presign } from "./sign.ts";
export * from "./storage.ts";
export * from "./sts.ts";
export * from "./targets.ts";
export { type Progress, type UploadOptions, upload } from "./upload.ts";
