import { atEveryStage } from './every-stage.js';

atEveryStage('every request ends in good order when limits pass at every stage', 'limit');
