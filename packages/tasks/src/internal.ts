// For this package's own stores and alarms. Users cannot import it.
export type { AlarmDelivery, Alarms, AlarmsContext, AlarmsFactory } from './alarms.js';
