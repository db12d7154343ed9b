import type { Policy } from '../../pipeline/policy.js';
import { Buckets } from './buckets.js';
import { RateLimitStage } from './local-stage.js';
import { completeRateLimit, parseRateLimit, type RateLimitSettings } from './options.js';
import { SharedRateLimitStage } from './shared-stage.js';

export const rateLimit: Policy<RateLimitSettings> = {
  parse: parseRateLimit,
  complete: completeRateLimit,
  share: (settings, name) => ({ name, ...settings }),
  create(settings, inner, operation) {
    const { states, sharing } = operation.runtime;
    const state = states.claim(Buckets, settings, operation);
    return settings.shared && sharing
      ? new SharedRateLimitStage(settings, state, inner, sharing.link)
      : new RateLimitStage(settings, state, inner);
  },
};
