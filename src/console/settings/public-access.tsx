import type { VNode } from "preact";
import { blockPublicAccess, getPublicAccess, removeOpenings } from "../../client/index.ts";
import {
  exposureOf,
  NO_AUTHENTICATION,
  type Opening,
  type PublicAccess,
  SWITCHES,
  whoCan,
} from "../../contract/public.ts";
import { client } from "../lib/api.ts";
import { refresh, useResource } from "../lib/resource.ts";
import { Button } from "../ui/button.tsx";
import { confirmFirst } from "../ui/dialog.tsx";
import { Loaded, Notice, type Tone } from "../ui/feedback.tsx";

interface ReportProps {
  bucket: string;
  onRemoved(): void;
}

function toneOf(opening: Opening): Tone {
  const exposure = exposureOf([opening]);
  return exposure ? (exposure === "write" ? "bad" : "warn") : "neutral";
}

function OpeningNotice({ bucket, onRemoved, opening }: ReportProps & { opening: Opening }): VNode {
  const { id, where, why, conditional, blocked_by, next } = opening;
  const remove = (): void =>
    confirmFirst({
      title: "Remove this grant?",
      consequence: `This removes ${why}. Links that depend on it stop working.`,
      action: "Remove",
      run: () =>
        removeOpenings(client, bucket, [id])
          .finally(onRemoved)
          .then(() => "Removed the grant."),
    });
  return (
    <Notice
      tone={toneOf(opening)}
      title={`${blocked_by ? "Blocked: " : ""}${whoCan(opening)}${conditional ? ", under conditions" : ""}`}
      action={
        id === NO_AUTHENTICATION ? undefined : (
          <Button label={`Remove ${why}`} onClick={remove}>
            Remove
          </Button>
        )
      }
    >
      By {why}.{blocked_by && ` ${blocked_by} sets it aside.`}
      {where.map((place) => (
        <div key={place} class="key">
          <code>{place}</code>
        </div>
      ))}
      {next !== null && "and more"}
    </Notice>
  );
}

function Report({ bucket, onRemoved, report }: ReportProps & { report: PublicAccess }): VNode {
  const { exposure, openings, denials, objects_checked, block } = report;
  const switches = SWITCHES.flatMap(([field, name]) => (block?.[field] ? name : []));
  const blocksAll = switches.length === SWITCHES.length;
  const unblock = (): void =>
    confirmFirst({
      title: "Remove the block?",
      consequence: "The grants that it sets aside hold again, and new ones can be made.",
      action: "Remove",
      run: () => blockPublicAccess(client, bucket, false).then(() => "Removed the block."),
    });
  return (
    <>
      {!exposure && objects_checked && <Notice tone="good">Strangers can do nothing here.</Notice>}
      {!objects_checked && (
        <Notice>Single files were not checked, since you may not list the whole bucket.</Notice>
      )}
      {openings.map((opening) => (
        <OpeningNotice
          key={opening.id + opening.who}
          bucket={bucket}
          onRemoved={onRemoved}
          opening={opening}
        />
      ))}
      {openings.length > 0 && denials.length > 0 && (
        <small>Narrowed by a Deny in {denials.join(", and ")}.</small>
      )}
      {switches.length > 0 && (
        <small>
          {blocksAll ? "All public access is blocked." : `The block has ${switches.join(", ")} on.`}
        </small>
      )}
      <div class="actions">
        {switches.length > 0 && <Button onClick={unblock}>Remove the block</Button>}
        {!blocksAll && (
          <Button icon="shield" onClick={() => blockPublicAccess(client, bucket, true).then(refresh)}>
            Block all public access
          </Button>
        )}
      </div>
    </>
  );
}

export function PublicAccessReport(props: ReportProps): VNode {
  const { bucket } = props;
  const loaded = useResource(() => getPublicAccess(client, bucket), [bucket]);
  return <Loaded from={loaded}>{(report) => <Report {...props} report={report} />}</Loaded>;
}
