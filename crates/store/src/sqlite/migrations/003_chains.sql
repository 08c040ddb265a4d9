-- From this format on a twin can have guests, and there are records for actors and services.

-- How far an event is from the request that began its chain of reactions, and how many events that chain has spent.
ALTER TABLE events ADD COLUMN chain_depth INTEGER NOT NULL DEFAULT 0;
ALTER TABLE events ADD COLUMN chain_spent INTEGER NOT NULL DEFAULT 0;
