// SPDX-License-Identifier: GPL-3.0-or-later
#include "common.h"

#include "coding/ldpc.h"
#include "core/interrupt.h"

namespace gfdm_lmmse {
namespace {

/// Python threads that share a code each work on a copy, so none waits for another.
class SharedLdpc {
public:
    SharedLdpc(size_t k, size_t n, size_t bits_per_symbol, size_t base_graph)
        : model_(k, n, bits_per_symbol, base_graph) {}

    const LdpcCode& code() const { return model_.code(); }

    /// Runs body(kernel, word) for each word, without the GIL.
    template <class Body>
    void for_each_word(size_t words, const Body& body) {
        std::unique_ptr<Ldpc> kernel = spare_ ? std::move(spare_) : std::make_unique<Ldpc>(model_);
        {
            const PythonHooks hooks(true);
            const WithoutGil released;
            for (size_t word = 0; word < words; ++word) {
                allow_interrupt();
                body(*kernel, word);
            }
        }
        spare_ = std::move(kernel);
    }

private:
    const Ldpc model_;
    std::unique_ptr<Ldpc> spare_; ///< guarded by the GIL
};

void encode(SharedLdpc& self, const Array<std::uint8_t>& bits, const py::object& sent) {
    const size_t k = self.code().k(), n = self.code().n(), words = bits.size() / k;
    const std::uint8_t* source = bits.data();
    auto* target = output_data<std::uint8_t>(sent, words * n);
    self.for_each_word(words, [=](Ldpc& kernel, size_t word) {
        kernel.encode(source + word * k, target + word * n);
    });
}

void decode(SharedLdpc& self, const Array<float>& ratios, size_t iterations, const py::object& bits,
            const py::object& ok) {
    const size_t k = self.code().k(), n = self.code().n(), words = ratios.size() / n;
    const float* source = ratios.data();
    auto* target = output_data<std::uint8_t>(bits, words * k);
    bool* solved = output_data<bool>(ok, words);
    self.for_each_word(words, [=](Ldpc& kernel, size_t word) {
        solved[word] = kernel.decode(source + word * n, iterations, target + word * k);
    });
}

void extrinsic(SharedLdpc& self, const Array<float>& ratios, size_t iterations,
               const py::object& result) {
    const size_t n = self.code().n(), words = ratios.size() / n;
    const float* source = ratios.data();
    float* target = output_data<float>(result, words * n);
    self.for_each_word(words, [=](Ldpc& kernel, size_t word) {
        kernel.extrinsic(source + word * n, iterations, target + word * n);
    });
}

} // namespace

void bind_ldpc(py::module_& module) {
    module.attr("MAX_LDPC_BITS") = max_ldpc_bits;
    module.attr("MAX_LDPC_LENGTH") = max_ldpc_length;
    py::class_<SharedLdpc>(module, "Ldpc")
        .def(py::init<size_t, size_t, size_t, size_t>())
        .def_property_readonly("base_graph",
                               [](const SharedLdpc& self) { return self.code().base_graph(); })
        .def_property_readonly("lifting_size",
                               [](const SharedLdpc& self) { return self.code().lifting_size(); })
        .def("encode", encode)
        .def("decode", decode)
        .def("extrinsic", extrinsic);
}

} // namespace gfdm_lmmse
