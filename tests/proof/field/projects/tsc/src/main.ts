import { vendor } from "../vendor/name";
import { Motto } from "./motto";

declare const console: { log(line: string): void };
declare const process: { env: { FLAVOR: string } };

console.log(`says: red ${Motto.Text} ${vendor} ${process.env.FLAVOR}`);
