// The program a word at a time, with parity, for as long as some memory holds a flipped bit.
#pragma once

bool Station::is_spoiled(Memory memory, uint32_t address) const {
    return std::count(flips.begin(), flips.end(), std::pair(memory, address)) % 2;
}

void Station::mend(Memory memory, uint32_t address) {
    flips.erase(std::remove(flips.begin(), flips.end(), std::pair(memory, address)), flips.end());
}

// Returns whether reading this word makes the watchdog bite.
bool Station::finds(Memory memory, uint32_t address) {
    if (!is_spoiled(memory, address)) return false;
    const bool is_broken = memory == STEPS || (memory == TABLE && int(address) >= TEMPORARIES);
    if (is_broken || logic.running) bite(is_broken);
    return is_broken || core.resume == RESTARTED;
}

void Station::step_through() {
    uint32_t &a = core.a, position = core.resume;
    for (;;) {
        if (finds(STEPS, position)) return;
        const Word& word = WORDS[position];
        const uint32_t address = (word.address + (word.indexed ? core.index : 0)) % RAM_WORDS;
        if (finds(TABLE, word.number) || (word.access >= ACCESS_READ && finds(RAM, address))) return;
        if (word.access == ACCESS_WRITE) {
            core.ram[address] = a;
            mend(RAM, address);
        }
        if (skips(word.flow, a)) {
            core.clock += 2;
            position += 1 + word.target;
            continue;
        }

        if (word.op == OP_INPUT || word.op == OP_OUTPUT) {
            core.resume = position;
            if (flips.empty() || !PORTS[word.number](*this) || core.resume == RESTARTED) return;
        } else {
            const uint32_t entry = word.number == 0            ? a
                                   : word.number < TEMPORARIES ? core.temporaries[word.number]
                                                               : TABLE_ENTRIES[word.number];
            const uint32_t m = word.access >= ACCESS_READ ? core.ram[address] : entry;
            if (word.op == OP_INDEX) core.index = m;
            else a = result_of(word.op, word.access == ACCESS_READ_BOTH ? entry : a, m);
        }
        core.clock += word.clocks;
        if (word.keep) {
            core.temporaries[word.target] = a;
            mend(TABLE, word.target);
        }

        position++;
        if (word.flow == FLOW_SKIP) position += word.target;
        else if (word.flow == FLOW_RETURN) position = core.returns[core.depth--];
        else if (word.flow == FLOW_CALL) core.returns[++core.depth] = std::exchange(position, word.target * ALIGNMENT);
    }
}
