import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { getStats } from "../../client/index.ts";
import type { BucketSummary, Stats, StatsHistory } from "../../contract/storage.ts";
import { BucketTable } from "../buckets/bucket-table.tsx";
import { BucketsPage } from "../buckets/buckets-page.tsx";
import { loadBuckets } from "../buckets/load.ts";
import { ScrubCard } from "../integrity/scrub-card.tsx";
import { client, get } from "../lib/api.ts";
import { useResource } from "../lib/resource.ts";
import { link } from "../lib/router.ts";
import { useSession } from "../session/session.ts";
import { Empty, Loaded } from "../ui/feedback.tsx";
import { Card, Page, Segments } from "../ui/layout.tsx";
import { BacklogCard } from "./backlog.tsx";
import { FirstRun } from "./first-run.tsx";
import { HistoryChart } from "./history-chart.tsx";
import { Savings } from "./savings.tsx";

const BUCKETS_SHOWN = 8;
const RANGES = [30, 90, 365].map((days) => [days, `${days} days`] as const);

function HistoryCard({ stats }: { stats: Stats }): VNode {
  const [days, setDays] = useState(30);
  const history = useResource(
    () => get<StatsHistory>(["stats", "history"], { days }),
    [days],
    () => stats.pending_objects > 0,
  );
  return (
    <Card
      title="Storage over time"
      actions={<Segments label="Range" options={RANGES} value={days} onChange={setDays} />}
    >
      <Loaded from={history}>{(loaded) => <HistoryChart history={loaded} />}</Loaded>
    </Card>
  );
}

function Figures({ stats, buckets }: { stats: Stats; buckets: BucketSummary[] }): VNode {
  const { admin } = useSession();
  const largest = buckets.toSorted((a, b) => (b.stats?.total_size ?? 0) - (a.stats?.total_size ?? 0));
  return (
    <>
      <Savings stats={stats} />
      <div class="dashboard">
        <HistoryCard stats={stats} />
        <div class="side">
          <BacklogCard stats={stats} />
          {admin && <ScrubCard />}
        </div>
      </div>
      <Card title="Largest buckets" actions={<a href={link(["buckets"])}>All buckets</a>}>
        <BucketTable
          buckets={largest.slice(0, BUCKETS_SHOWN)}
          empty={<Empty icon="bucket" title="No buckets" />}
        />
      </Card>
    </>
  );
}

export function OverviewPage(): VNode {
  const { admin } = useSession();
  const loaded = useResource(
    () => Promise.all([getStats(client), loadBuckets()]),
    [],
    ([stats]) => stats.pending_objects > 0 || (admin && stats.object_count === 0),
  );
  // A user who has no stats to see gets the list of buckets instead.
  if (loaded.state === "ready" && !admin && loaded.value[0].object_count === 0) return <BucketsPage />;
  return (
    <Page title="Overview">
      <Loaded from={loaded}>
        {([stats, buckets]) =>
          stats.object_count === 0 ? (
            <FirstRun bucket={buckets[0]?.name} />
          ) : (
            <Figures stats={stats} buckets={buckets} />
          )
        }
      </Loaded>
    </Page>
  );
}
