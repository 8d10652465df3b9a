-- What all actions share. ARGV holds an action's name and its JSON, and each action is atomic.

local call = redis.call
local time = call('TIME')
local stamp = time[1] .. '.' .. string.format('%06d', time[2])
local now = tonumber(stamp)
local actions = {}

-- At maxmemory, Redis refuses a script only at its first write, and never refuses a deletion.
-- So after this one, an action goes through. Only new work is left to be refused.
if ARGV[1] ~= 'create' and ARGV[1] ~= 'add_record' then call('DEL', NOTHING) end

-- Queues an event, as JSON, for each destination.
function actions.announce(a)
  for _, destination in ipairs(a.destinations) do
    call('ZADD', OUTBOX .. destination, now, a.event)
    call('SADD', OUTBOXES, destination)
  end
end

local function announce(destinations, event)
  event.to, event.finished = destinations, stamp
  actions.announce({destinations = destinations, event = cjson.encode(event)})
end

-- Forgets a destination that is no longer set, once it has no events.
function actions.close_outbox(a)
  if call('EXISTS', OUTBOX .. a.destination) == 1 then return end
  call('SREM', OUTBOXES, a.destination)
  call('DEL', PAUSED .. a.destination)
end

-- Runs commands that must work even when Redis is full. Returns the last one's reply.
function actions.run(a)
  local reply
  for _, command in ipairs(a.commands) do reply = call(unpack(command)) end
  return reply
end

-- Takes the events that are due, and puts them off in case their sender dies.
function actions.take_events(a)
  if call('EXISTS', PAUSED .. a.destination) == 1 then return {} end
  local events = call('ZRANGEBYSCORE', OUTBOX .. a.destination, 0, now, 'LIMIT', 0, a.count)
  for _, event in ipairs(events) do call('ZADD', OUTBOX .. a.destination, now + a.lease, event) end
  return events
end
