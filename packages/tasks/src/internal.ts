// For this package's own stores and alarms. Users cannot import it.
export type { AlarmDelivery, Alarms, AlarmsContext, AlarmsFactory } from './alarms.js';
export { EXTRAS, type Backlog, type Overdue, type OwnSession, type StoreExtras } from './extras.js';
export { alarmedId } from './format.js';
export { pause } from './pause.js';
