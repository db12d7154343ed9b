import { TimeboxError } from 'nestjs-timebox';
import type { Registry } from 'prom-client';
import { ALL_ROWS } from '../support/rows.js';
import type { Visit } from './visit.js';

type Samples = { metric: string; outcome: unknown; value: number }[];

/** The samples that are not zero, by the name of their plan. */
export async function samplesOf(registry: Registry) {
  const samples = new Map<string, Samples>();
  for (const metric of ['requests_total', 'calls_in_flight', 'abandoned_calls']) {
    for (const { labels, value } of (await registry.getSingleMetric(`timebox_${metric}`)?.get())?.values ??
      []) {
      const name = String(labels.route ?? labels.method).replace('/', '');
      if (value !== 0)
        samples.set(name, [...(samples.get(name) ?? []), { metric, outcome: labels.outcome, value }]);
    }
  }
  return samples;
}

/** Whether a limit covers the stage, and nothing has been sent. */
export function isOwed504({ plan: { way, stage, decorator }, setting }: Visit) {
  if (!setting.ours || setting.mishap !== 'limit' || way === 'sse') return false;
  // A method's own limit starts with the method, and is met by an Observable's first value.
  if (decorator === 'Timeout') return stage === 'handler';
  return stage === 'pipe' || stage === 'handler' || (stage === 'body' && way === 'observable');
}

/** What the client makes of its response. `short` is a part that passes for the whole. */
function impression({ plan, client }: Visit) {
  if (client?.ending !== 'clean') return client?.ending ?? 'endless';
  if (client.status === 504) return 'refused';
  if (client.status !== 200) return `status ${client.status}`;
  if (plan.way !== 'sse') return client.body === ALL_ROWS ? 'whole' : 'short';
  if (client.body.includes('event: error')) return 'broken';
  return /first row.*last row/s.test(client.body) ? 'whole' : 'short';
}

function rightImpressions(visit: Visit) {
  const { way, stage, decorator } = visit.plan;
  if (stage === 'end') return ['whole'];
  if (visit.setting.mishap === 'leave') return ['broken'];
  if (isOwed504(visit)) return ['refused'];
  const isUnlimited = way === 'file' || stage === 'pipe' || (way === 'sse' && decorator !== 'Timeout');
  return !visit.setting.ours || isUnlimited ? ['whole'] : ['whole', 'broken', 'refused'];
}

function rightOutcomes(visit: Visit) {
  const { way, stage, decorator } = visit.plan;
  const { mishap, platform } = visit.setting;
  if (mishap === 'limit') {
    // The client has its answer, but the method has outlasted its own limit.
    if (stage === 'end' && decorator === 'Timeout') return ['success', 'timeout'];
    return [impression(visit) === 'whole' ? 'success' : 'timeout'];
  }
  if (stage === 'end') return ['success'];
  // These handlers have ended, and may have been counted, before the client leaves.
  const handsOver = way === 'file' || (way === 'stream' && platform === 'express');
  return handsOver && (stage === 'headers' || stage === 'body') ? ['success', 'cancelled'] : ['cancelled'];
}

const isOurs = (error: any): boolean =>
  error instanceof TimeboxError || (!!error?.cause && isOurs(error.cause));

/** Every rule that this request broke. */
export function faultsOf(visit: Visit, samples: Samples = []) {
  const faults = visit.crashes.map((error) => `crashes with ${error?.code ?? error}`);
  const seen = impression(visit);
  if (!rightImpressions(visit).includes(seen)) faults.push(`the response is ${seen}`);
  if (visit.source?.destroyed === false) faults.push('the source stays open');
  if (visit.endingsOwed !== 0) faults.push('the interceptor hears no ending');
  if (!visit.setting.ours) return faults;

  if (isOwed504(visit) && visit.statusWhileHeld !== 504) faults.push('no 504 at the limit');
  const ours = visit.caught.filter(({ error }) => isOurs(error));
  if (ours.some(({ late }) => late)) faults.push('the filter gets our error when it cannot answer');
  if (visit.openScopes !== 0) faults.push('a scope stays open');
  const counts = samples.filter(({ metric }) => metric === 'requests_total');
  const total = counts.reduce((sum, { value }) => sum + value, 0);
  const outcome = String(counts[0]?.outcome);
  if (total !== 1) faults.push(`counted ${total} times`);
  else if (!rightOutcomes(visit).includes(outcome)) faults.push(`counted as ${outcome}`);
  for (const { metric, value } of samples)
    if (metric !== 'requests_total') faults.push(`${metric} is ${value}`);
  return faults;
}
