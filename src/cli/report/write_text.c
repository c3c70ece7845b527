/* The two formats of plain text: LeakSanitizer's layout, and folded stacks. */
#include "cli/report/report.h"

#include "cli/support.h"

#include <inttypes.h>
#include <string.h>

void frame_write_text(const Frame *frame, size_t number, FILE *out) {
    fprintf(out, "    #%zu 0x%" PRIx64 " ", number, frame->address);
    if (frame->function) {
        fputs("in ", out);
        print_name(out, frame->function, "");
    }
    fputc(' ', out);
    if (frame->file) {
        print_name(out, frame->file, "");
        if (frame->line) fprintf(out, ":%u", frame->line);
    } else if (frame->module) {
        fputc('(', out);
        print_name(out, frame->module, "");
        fprintf(out, "+0x%" PRIx64 ")", frame->offset);
        if (frame->build_id) {
            fputs(" (BuildId: ", out);
            print_name(out, frame->build_id, "");
            fputc(')', out);
        }
    } else {
        fputs("(<unknown module>)", out);
    }
    fputc('\n', out);
}

static void write_heading(const Report *report, FILE *out) {
    const ProcessRecord *process = &report->findings->process;
    fputs("\n=================================================================\n", out);
    fprintf(out, "==%" PRIu64 "==", process->pid);
    if (!report->leak_count) fputs("cgc: no memory leaks detected\n", out);
    else if (!process->sample_bytes) fputs("ERROR: cgc: detected memory leaks\n", out);
    else
        fprintf(out,
                "WARNING: cgc: memory leaks are being reclaimed; sizes are estimated from a sample "
                "every %s\n",
                size_text(process->sample_bytes).text);
    if (report->leak_count && report->findings->doubt) {
        fputs("Some of these blocks may still be in use: ", out);
        print_name(out, report->findings->doubt, "");
        fputs(".\n", out);
    }
    fputc('\n', out);
}

void report_write_text(const Report *report, FILE *out) {
    write_heading(report, out);
    for (size_t i = 0; i < report->leak_count; i++) {
        const Group *group = &report->groups[i];
        fprintf(out, "%s leak of %" PRIu64 " byte(s) in %" PRIu64 " object(s) allocated from:\n",
                group->kind == KIND_INDIRECT ? "Indirect" : "Direct", group->tally.bytes,
                group->tally.blocks);
        for (size_t j = 0; j < group->stack->depth; j++)
            frame_write_text(&group->stack->frames[j], j, out);
        fputs(group->stack->depth ? "\n" : "    <empty stack>\n\n", out);
    }

    if (report->suppressed.blocks)
        fprintf(out, "Suppressed: %" PRIu64 " byte(s) in %" PRIu64 " allocation(s).\n",
                report->suppressed.bytes, report->suppressed.blocks);
    const Residence *resident = &report->resident;
    fprintf(out,
            "Resident memory: %s, of which %s leaked, %s reachable, %s allocator slack, %s outside "
            "the heap.\n",
            size_text(resident->total).text, size_text(resident->leaked).text,
            size_text(resident->reachable).text, size_text(resident->slack).text,
            size_text(resident->other).text);
    fprintf(out, "SUMMARY: cgc: %" PRIu64 " byte(s) leaked in %" PRIu64 " allocation(s).\n",
            report->leaked.bytes, report->leaked.blocks);
}

static void write_folded_frame(const Frame *frame, FILE *out) {
    if (frame->function) {
        print_name(out, frame->function, ";");
        return;
    }
    print_name(out, frame->module ? basename(frame->module) : "[unknown]", ";");
    fprintf(out, "+0x%" PRIx64, frame->offset);
}

void report_write_folded(const Report *report, FILE *out) {
    for (size_t i = 0; i < report->leak_count; i++) {
        const Stack *stack = report->groups[i].stack;
        if (!stack->depth) fputs("[unknown]", out);
        for (size_t j = stack->depth; j--;) {
            write_folded_frame(&stack->frames[j], out);
            if (j) fputc(';', out);
        }
        fprintf(out, " %" PRIu64 "\n", report->groups[i].tally.bytes);
    }
}
