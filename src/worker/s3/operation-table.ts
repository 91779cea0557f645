// Every S3 operation: the request that names it and, if it is built, the code that answers it.

import type { Operation } from "./operation.ts";
import * as controls from "./operations/access-controls.ts";
import * as acl from "./operations/acl.ts";
import { getObjectAttributes } from "./operations/attributes.ts";
import * as buckets from "./operations/buckets.ts";
import { completeMultipartUpload } from "./operations/complete-multipart.ts";
import { copyObject, uploadPartCopy } from "./operations/copy.ts";
import * as cors from "./operations/cors-rules.ts";
import { deleteObject, deleteObjects } from "./operations/delete.ts";
import * as disabled from "./operations/disabled-features.ts";
import * as encryption from "./operations/encryption.ts";
import { getObject } from "./operations/get.ts";
import * as lifecycle from "./operations/lifecycle.ts";
import * as list from "./operations/list.ts";
import * as lock from "./operations/lock.ts";
import * as multipart from "./operations/multipart.ts";
import * as notifications from "./operations/notifications.ts";
import * as policy from "./operations/policy.ts";
import { postObject, putObject } from "./operations/put.ts";
import * as replication from "./operations/replication.ts";
import * as resourceTags from "./operations/resource-tags.ts";
import * as tagging from "./operations/tagging.ts";
import * as versioning from "./operations/versioning.ts";

/** A pattern is `METHOD /path?required&parameters required-header`. The last two parts are optional. */
export const OPERATIONS: Record<string, [pattern: string, built?: Operation]> = {
  ListBuckets: ["GET /", buckets.listBuckets],
  CreateBucket: ["PUT /bucket", buckets.createBucket],
  HeadBucket: ["HEAD /bucket", buckets.headBucket],
  DeleteBucket: ["DELETE /bucket", buckets.deleteBucket],
  GetBucketLocation: ["GET /bucket?location", buckets.getBucketLocation],
  GetBucketVersioning: ["GET /bucket?versioning", versioning.getBucketVersioning],
  PutBucketVersioning: ["PUT /bucket?versioning", versioning.putBucketVersioning],
  GetBucketAcl: ["GET /bucket?acl", acl.getBucketAcl],
  PutBucketAcl: ["PUT /bucket?acl", acl.putBucketAcl],
  GetBucketPolicy: ["GET /bucket?policy", policy.getBucketPolicy],
  PutBucketPolicy: ["PUT /bucket?policy", policy.putBucketPolicy],
  DeleteBucketPolicy: ["DELETE /bucket?policy", policy.deleteBucketPolicy],
  GetBucketPolicyStatus: ["GET /bucket?policyStatus", policy.getBucketPolicyStatus],
  GetBucketCors: ["GET /bucket?cors", cors.getBucketCors],
  PutBucketCors: ["PUT /bucket?cors", cors.putBucketCors],
  DeleteBucketCors: ["DELETE /bucket?cors", cors.deleteBucketCors],
  GetBucketLifecycleConfiguration: ["GET /bucket?lifecycle", lifecycle.getBucketLifecycle],
  PutBucketLifecycleConfiguration: ["PUT /bucket?lifecycle", lifecycle.putBucketLifecycle],
  DeleteBucketLifecycle: ["DELETE /bucket?lifecycle", lifecycle.deleteBucketLifecycle],
  GetBucketReplication: ["GET /bucket?replication", replication.getBucketReplication],
  PutBucketReplication: ["PUT /bucket?replication", replication.putBucketReplication],
  DeleteBucketReplication: ["DELETE /bucket?replication", replication.deleteBucketReplication],
  GetBucketTagging: ["GET /bucket?tagging", tagging.getBucketTagging],
  PutBucketTagging: ["PUT /bucket?tagging", tagging.putBucketTagging],
  DeleteBucketTagging: ["DELETE /bucket?tagging", tagging.deleteBucketTagging],
  GetPublicAccessBlock: ["GET /bucket?publicAccessBlock", controls.getPublicAccessBlock],
  PutPublicAccessBlock: ["PUT /bucket?publicAccessBlock", controls.putPublicAccessBlock],
  DeletePublicAccessBlock: ["DELETE /bucket?publicAccessBlock", controls.deletePublicAccessBlock],
  GetBucketOwnershipControls: ["GET /bucket?ownershipControls", controls.getBucketOwnershipControls],
  PutBucketOwnershipControls: ["PUT /bucket?ownershipControls", controls.putBucketOwnershipControls],
  DeleteBucketOwnershipControls: ["DELETE /bucket?ownershipControls", controls.deleteBucketOwnershipControls],
  GetBucketEncryption: ["GET /bucket?encryption", encryption.getBucketEncryption],
  PutBucketEncryption: ["PUT /bucket?encryption", encryption.putBucketEncryption],
  DeleteBucketEncryption: ["DELETE /bucket?encryption", encryption.deleteBucketEncryption],
  GetBucketNotificationConfiguration: ["GET /bucket?notification", notifications.getBucketNotification],
  PutBucketNotificationConfiguration: ["PUT /bucket?notification", notifications.putBucketNotification],
  GetBucketAccelerateConfiguration: ["GET /bucket?accelerate", disabled.accelerate],
  GetBucketLogging: ["GET /bucket?logging", disabled.logging],
  GetBucketRequestPayment: ["GET /bucket?requestPayment", disabled.requestPayment],
  GetBucketWebsite: ["GET /bucket?website", disabled.website],

  // S3 Control.
  ListTagsForResource: ["GET /v20180820/tags/arn", resourceTags.listTagsForResource],
  TagResource: ["POST /v20180820/tags/arn", resourceTags.tagResource],
  UntagResource: ["DELETE /v20180820/tags/arn", resourceTags.untagResource],

  ListObjects: ["GET /bucket", list.listObjects],
  ListObjectsV2: ["GET /bucket?list-type", list.listObjectsV2],
  ListObjectVersions: ["GET /bucket?versions", list.listObjectVersions],
  ListMultipartUploads: ["GET /bucket?uploads", list.listMultipartUploads],

  GetObject: ["GET /bucket/key", getObject],
  HeadObject: ["HEAD /bucket/key", getObject],
  GetObjectAttributes: ["GET /bucket/key?attributes", getObjectAttributes],
  PutObject: ["PUT /bucket/key", putObject],
  PostObject: ["POST /bucket", postObject],
  CopyObject: ["PUT /bucket/key x-amz-copy-source", copyObject],
  DeleteObject: ["DELETE /bucket/key", deleteObject],
  DeleteObjects: ["POST /bucket?delete", deleteObjects],
  GetObjectAcl: ["GET /bucket/key?acl", acl.getObjectAcl],
  PutObjectAcl: ["PUT /bucket/key?acl", acl.putObjectAcl],
  GetObjectTagging: ["GET /bucket/key?tagging", tagging.getObjectTagging],
  PutObjectTagging: ["PUT /bucket/key?tagging", tagging.putObjectTagging],
  DeleteObjectTagging: ["DELETE /bucket/key?tagging", tagging.deleteObjectTagging],

  GetObjectLockConfiguration: ["GET /bucket?object-lock", lock.getObjectLockConfiguration],
  PutObjectLockConfiguration: ["PUT /bucket?object-lock", lock.putObjectLockConfiguration],
  GetObjectRetention: ["GET /bucket/key?retention", lock.getObjectRetention],
  PutObjectRetention: ["PUT /bucket/key?retention", lock.putObjectRetention],
  GetObjectLegalHold: ["GET /bucket/key?legal-hold", lock.getObjectLegalHold],
  PutObjectLegalHold: ["PUT /bucket/key?legal-hold", lock.putObjectLegalHold],

  CreateMultipartUpload: ["POST /bucket/key?uploads", multipart.createMultipartUpload],
  UploadPart: ["PUT /bucket/key?uploadId", multipart.uploadPart],
  UploadPartCopy: ["PUT /bucket/key?uploadId x-amz-copy-source", uploadPartCopy],
  ListParts: ["GET /bucket/key?uploadId", multipart.listParts],
  CompleteMultipartUpload: ["POST /bucket/key?uploadId", completeMultipartUpload],
  AbortMultipartUpload: ["DELETE /bucket/key?uploadId", multipart.abortMultipartUpload],

  // Recognised, and answered with 501.
  CreateBucketMetadataConfiguration: ["POST /bucket?metadataConfiguration"],
  CreateBucketMetadataTableConfiguration: ["POST /bucket?metadataTable"],
  CreateSession: ["GET /bucket?session"],
  DeleteBucketAnalyticsConfiguration: ["DELETE /bucket?analytics"],
  DeleteBucketIntelligentTieringConfiguration: ["DELETE /bucket?intelligent-tiering"],
  DeleteBucketInventoryConfiguration: ["DELETE /bucket?inventory"],
  DeleteBucketMetadataConfiguration: ["DELETE /bucket?metadataConfiguration"],
  DeleteBucketMetadataTableConfiguration: ["DELETE /bucket?metadataTable"],
  DeleteBucketMetricsConfiguration: ["DELETE /bucket?metrics"],
  DeleteBucketWebsite: ["DELETE /bucket?website"],
  DeleteObjectAnnotation: ["DELETE /bucket/key?annotation"],
  GetBucketAbac: ["GET /bucket?abac"],
  GetBucketAnalyticsConfiguration: ["GET /bucket?analytics&id"],
  GetBucketDefaultStorageClass: ["GET /bucket?default-storage-class"],
  GetBucketIntelligentTieringConfiguration: ["GET /bucket?intelligent-tiering&id"],
  GetBucketInventoryConfiguration: ["GET /bucket?inventory&id"],
  GetBucketMetadataConfiguration: ["GET /bucket?metadataConfiguration"],
  GetBucketMetadataTableConfiguration: ["GET /bucket?metadataTable"],
  GetBucketMetricsConfiguration: ["GET /bucket?metrics&id"],
  GetObjectAnnotation: ["GET /bucket/key?annotation&annotationName"],
  GetObjectTorrent: ["GET /bucket/key?torrent"],
  GetPart: ["GET /bucket/key?part"],
  ListBucketAnalyticsConfigurations: ["GET /bucket?analytics"],
  ListBucketIntelligentTieringConfigurations: ["GET /bucket?intelligent-tiering"],
  ListBucketInventoryConfigurations: ["GET /bucket?inventory"],
  ListBucketMetricsConfigurations: ["GET /bucket?metrics"],
  ListObjectAnnotations: ["GET /bucket/key?annotation"],
  PutBucketAbac: ["PUT /bucket?abac"],
  PutBucketAccelerateConfiguration: ["PUT /bucket?accelerate"],
  PutBucketAnalyticsConfiguration: ["PUT /bucket?analytics"],
  PutBucketDefaultStorageClass: ["PUT /bucket?default-storage-class"],
  PutBucketIntelligentTieringConfiguration: ["PUT /bucket?intelligent-tiering"],
  PutBucketInventoryConfiguration: ["PUT /bucket?inventory"],
  PutBucketLogging: ["PUT /bucket?logging"],
  PutBucketMetricsConfiguration: ["PUT /bucket?metrics"],
  PutBucketRequestPayment: ["PUT /bucket?requestPayment"],
  PutBucketWebsite: ["PUT /bucket?website"],
  PutObjectAnnotation: ["PUT /bucket/key?annotation"],
  RenameObject: ["PUT /bucket/key?renameObject"],
  RestoreObject: ["POST /bucket/key?restore"],
  SelectObjectContent: ["POST /bucket/key?select"],
  UpdateBucketMetadataAnnotationTableConfiguration: ["PUT /bucket?metadataAnnotationTable"],
  UpdateBucketMetadataInventoryTableConfiguration: ["PUT /bucket?metadataInventoryTable"],
  UpdateBucketMetadataJournalTableConfiguration: ["PUT /bucket?metadataJournalTable"],
  UpdateObjectEncryption: ["PUT /bucket/key?encryption"],
};
