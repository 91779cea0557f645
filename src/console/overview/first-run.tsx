import type { ComponentChildren, VNode } from "preact";
import { folderLink } from "../buckets/links.ts";
import { NewBucketButton } from "../buckets/new-bucket.tsx";
import { ConnectCard } from "../connect/connect-page.tsx";
import { LinkButton } from "../ui/button.tsx";
import { Icon } from "../ui/icon.tsx";
import { Card } from "../ui/layout.tsx";

interface StepProps {
  position: number;
  reached: number;
  title: string;
  action?: VNode;
  children: ComponentChildren;
}

function Step({ position, reached, title, action, children }: StepProps): VNode {
  return (
    <li aria-current={position === reached ? "step" : undefined}>
      <span class="step-mark">{position < reached ? <Icon name="check" /> : position}</span>
      <h3>{title}</h3>
      <p class="muted">{children}</p>
      {position === reached && action}
    </li>
  );
}

/** What an empty deployment shows in place of its figures. */
export function FirstRun({ bucket }: { bucket: string | undefined }): VNode {
  const reached = bucket ? 2 : 1;
  const open = (
    <LinkButton kind="primary" icon="upload" href={folderLink(bucket ?? "")}>
      Upload to {bucket}
    </LinkButton>
  );
  return (
    <>
      <Card
        title="Welcome to Varve"
        about="Each version of a file is stored as a thin layer on a similar one. Clients see ordinary S3."
      >
        <ol class="steps">
          <Step position={1} reached={reached} title="Create a bucket" action={<NewBucketButton />}>
            Files share storage within a bucket, so keep a product's releases together.
          </Step>
          <Step position={2} reached={reached} title="Upload two versions" action={open}>
            Two builds of the same zip, jar, tarball or program. Drop them in the bucket, or use a client.
          </Step>
          <Step position={3} reached={reached} title="See what you save">
            Packing happens in the background, and this page then shows the result.
          </Step>
        </ol>
      </Card>
      <ConnectCard bucket={bucket} />
    </>
  );
}
