import type { ComponentType, VNode } from "preact";
import { type BucketDocument, getBucketDocument, setBucketDocument } from "../../client/index.ts";
import { client } from "../lib/api.ts";
import { useResource } from "../lib/resource.ts";
import { Loaded } from "../ui/feedback.tsx";

export interface DocumentFormProps {
  bucket: string;
  /** Null when the bucket has no such document. */
  text: string | null;
  save(text: string | null): Promise<void>;
}

interface DocumentEditorProps {
  bucket: string;
  name: BucketDocument;
  form: ComponentType<DocumentFormProps>;
}

/** Loads one of a bucket's S3 documents into its form. */
export function DocumentEditor({ bucket, name, form: DocumentForm }: DocumentEditorProps): VNode {
  const saved = useResource(() => getBucketDocument(client, bucket, name), [bucket, name]);
  return (
    <Loaded from={saved}>
      {(text) => (
        <DocumentForm
          bucket={bucket}
          text={text}
          save={(next) => setBucketDocument(client, bucket, name, next)}
        />
      )}
    </Loaded>
  );
}
