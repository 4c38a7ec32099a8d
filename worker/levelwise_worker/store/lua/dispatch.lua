-- Follows every script. The arguments are the caller's format, an operation's name, and its own arguments.

local format = call('GET', 'lw:format')
if not format then
  call('SET', 'lw:format', ARGV[1])
elseif tonumber(format) > tonumber(ARGV[1]) then
  return redis.error_reply('NEWERFORMAT ' .. format)
elseif format ~= ARGV[1] then
  begin_migration(format, ARGV[1])
end
return op[ARGV[2]](unpack(ARGV, 3))
