import { counter, gauge } from '../../telemetry/family.js';
import { perName, type Policy } from '../policy.js';
import { Buckets } from './buckets.js';
import { LocalGate } from './local-gate.js';
import { completeRateLimit, parseRateLimit, type RateLimitSettings } from './options.js';
import { SharedGate } from './shared-gate.js';

export const rateLimit: Policy<RateLimitSettings> = {
  parse: parseRateLimit,
  complete: completeRateLimit,
  share: (settings, name) => ({ name, ...settings }),
  create(settings, inner, { application: { states, sharing }, owner }) {
    const state = states.claim(Buckets, settings, owner);
    return settings.shared && sharing
      ? new SharedGate(settings, state, inner, sharing.link)
      : new LocalGate(settings, state, inner);
  },
  families(application) {
    const { states, sharing } = application;
    const family = perName(application, () => states.all(Buckets));
    const localDecisions = family(
      counter(
        'rate_limit_local_decisions_total',
        'Attempts that a shared rate limit decided without its store.',
      ),
      (it) => (it.settings.shared ? it.decidedLocally : undefined),
    );
    return [
      family(gauge('rate_limit_waiting', 'Attempts that wait for their turn.'), (it) => it.waiting),
      family(
        counter('rate_limit_rejections_total', 'Attempts that a rate limit refused.'),
        (it) => it.rejections,
      ),
      ...(sharing ? [localDecisions] : []),
    ];
  },
};
