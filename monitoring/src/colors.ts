import * as dashboard from '@grafana/grafana-foundation-sdk/dashboard';

/** An outcome has the same colour in every panel. */
export const OUTCOME_COLORS = {
  success: 'green',
  error: 'red',
  timeout: 'orange',
  rejected: 'purple',
  cancelled: 'blue',
  fallback: 'yellow',
  'client error': '#8e8e8e',
};

/** From which value a figure or a cell is coloured, and how. */
const ALARMS = {
  error: { value: 0.01, color: OUTCOME_COLORS.error },
  timeout: { value: 0.01, color: OUTCOME_COLORS.timeout },
  fallback: { value: 0.01, color: OUTCOME_COLORS.fallback },
  breakers: { value: 1, color: OUTCOME_COLORS.rejected },
  retries: { value: 1.5, color: 'super-light-blue' },
};

export type Alarm = keyof typeof ALARMS;

export function thresholds(calm: string, alarm?: Alarm): dashboard.ThresholdsConfigBuilder {
  return new dashboard.ThresholdsConfigBuilder()
    .mode(dashboard.ThresholdsMode.Absolute)
    .steps([{ value: null, color: calm }, ...(alarm ? [ALARMS[alarm]] : [])]);
}

export function fixedColor(color: string): dashboard.DynamicConfigValue {
  return { id: 'color', value: { mode: dashboard.FieldColorModeId.Fixed, fixedColor: color } };
}
